import { failureReport } from "../core/failure-report.ts";
import { ignore } from "../core/promises.ts";
import { UsageError } from "./arguments.ts";

function report(error: unknown): number {
  console.error(`halyard: ${error instanceof UsageError ? error.message : failureReport(error)}`);
  return error instanceof UsageError ? 2 : 1;
}

/** Ends the process with the code that `work` gives, whatever timers or sockets the application has left open. */
export async function exitAfter(work: () => Promise<number>): Promise<never> {
  const code = await (async () => work())().catch(report);
  for (const stream of [process.stdout, process.stderr])
    await new Promise((flushed) => stream.on("error", ignore).write("", flushed));
  process.exit(code);
}
