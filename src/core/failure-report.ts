import { inspect } from "node:util";
import { HalyardError } from "./errors.ts";

/** Why a program has ended, for a terminal. A stack is shown only where it leads to the fault. */
export function failureReport(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0)
    return error.errors.map(failureReport).join("\n");
  if (error instanceof Error && "syscall" in error && error.syscall === "listen") return error.message;
  if (!(error instanceof HalyardError)) return inspect(error, { depth: 5 });
  const line = `${error.message} [${error.code}]`;
  if (error.cause === undefined) return line;
  const cause = failureReport(error.cause);
  return error.message.includes(cause.replace(/ \[HALYARD_\w+\]$/, "")) ? line : `${line}\n${cause}`;
}
