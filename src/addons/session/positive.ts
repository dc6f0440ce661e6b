import { inspect } from "node:util";
import { HalyardError } from "../../index.ts";

/** Checks a size, count or duration given as an option. */
export function positive(option: string, value: number): number {
  if (Number.isSafeInteger(value) && value > 0) return value;
  throw new HalyardError(
    "HALYARD_INVALID_OPTION",
    `${option} must be a positive integer; got ${inspect(value)}.`,
  );
}
