import { inspect } from "node:util";
import { HalyardError } from "../../index.ts";

export function invalidOption(message: string, cause?: unknown): HalyardError {
  return new HalyardError("HALYARD_INVALID_OPTION", message, cause === undefined ? undefined : { cause });
}

/** Checks counts and durations that were given as options, and fills in the defaults of those that were not. */
export function positiveIntegers<T extends Record<string, number>>(defaults: T, given: Partial<T> = {}): T {
  const entries = Object.entries(defaults).map(([name, fallback]) => {
    const value = given[name] ?? fallback;
    if (Number.isSafeInteger(value) && value > 0) return [name, value];
    throw invalidOption(`${name} must be a positive integer; got ${inspect(value)}.`);
  });
  return Object.fromEntries(entries);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}
