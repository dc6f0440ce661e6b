import { join } from "node:path";
import { ROOT, start, tempProject } from "../support/process.ts";

export const BIN = join(ROOT, "dist/src/cli/main.js");

/** The real command in a folder, or in a new project with the given files. A text of arguments is split at spaces. */
export function halyard(args, where = {}, env = {}) {
  const cwd = typeof where === "string" ? where : tempProject(where);
  const run = start(process.execPath, [BIN, ...(Array.isArray(args) ? args : args.split(" "))], { cwd, env });
  return Object.assign(run, {
    cwd,
    /** The exit code and the output, for one `toEqual`. */
    ended: async () => [await run.exited, run.output],
    stop: (signal = "SIGTERM") => (run.child.kill(signal), run.ended()),
  });
}
