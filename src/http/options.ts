import { HalyardError } from "../core/errors.ts";

/** For a status or a text in the place of options, as other frameworks take them. `usage` shows the right call. */
export function notOptions(given: unknown, usage: string): HalyardError {
  const what = given === null ? "null" : `a ${typeof given}`;
  return new HalyardError("HALYARD_INVALID_ARGUMENT", `Expected options, but got ${what}. Write ${usage}.`);
}

/** For options that guard something, such as `middlewares` or `httpOnly`: misspelt, they would be off in silence. */
export function checkOptionNames(taker: string, options: object, names: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw notOptions(options, `{ ${names.join(", ")} }`);
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown === undefined) return;
  throw new HalyardError(
    "HALYARD_INVALID_OPTION",
    `${taker} has no option ${JSON.stringify(unknown)}. The options are: ${names.join(", ")}.`,
  );
}
