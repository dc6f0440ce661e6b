// The process that `halyard dev` starts, and starts again.
import { register } from "node:module";
import { parseCommandLine } from "./arguments.ts";
import { exitAfter } from "./exit.ts";
import { run } from "./run.ts";

// The end of the channel is the request to stop, so that this process cannot outlive its parent.
if (!process.connected) process.exit();
process.once("disconnect", () => process.emit("SIGTERM", "SIGTERM") || process.exit());
process.channel?.unref();
register("./watch-hooks.js", import.meta.url);
await exitAfter(() => run(parseCommandLine(process.argv.slice(2))));
