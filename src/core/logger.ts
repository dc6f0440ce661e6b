import { inspect } from "node:util";
import { HalyardError } from "./errors.ts";

/** The part of pino's interface that Halyard calls. An error is in `fields.err`. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export type LogLevel = keyof Logger | "silent";

export interface LoggerOptions {
  /** The least severe level that is written. Default `"info"`. */
  level?: LogLevel;
  /** Default: standard error. */
  stream?: { write(text: string): unknown };
}

const LEVELS: readonly LogLevel[] = ["debug", "info", "warn", "error", "silent"];
const CONTROL = /[\p{Cc}\u2028\u2029]/gu;

/** A client's text must not start a log line of its own, or drive the terminal. */
function escapeControls(text: string): string {
  return text.replace(CONTROL, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function format(level: LogLevel, { err, ...fields }: { err?: unknown }, message: string): string {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}=${inspect(value, { breakLength: Infinity, compact: true })}`);
  const lines = [`${new Date().toISOString()} ${level.toUpperCase()} ${message}${pairs.join("")}`];
  if (err !== undefined) {
    for (const line of inspect(err, { depth: 5 }).split("\n")) lines.push(`  ${line}`);
  }
  return `${lines.map(escapeControls).join("\n")}\n`;
}

/** A logger that writes plain lines. For JSON, pass a pino logger wherever a `Logger` is taken. */
export function createLogger({ level = "info", stream }: LoggerOptions = {}): Logger {
  if (!LEVELS.includes(level))
    throw new HalyardError(
      "HALYARD_INVALID_OPTION",
      `level must be one of ${LEVELS.join(", ")}; got ${level}.`,
    );
  const method =
    (own: LogLevel) =>
    (fields: object, message: string): void => {
      if (LEVELS.indexOf(own) >= LEVELS.indexOf(level))
        (stream ?? process.stderr).write(format(own, fields, message));
    };
  return { debug: method("debug"), info: method("info"), warn: method("warn"), error: method("error") };
}

export const defaultLogger: Logger = createLogger();
