import type { StandardSchemaV1 } from "@standard-schema/spec";
import { isRecord } from "../checks.ts";

/** `"text"` is a string; `"any"` is left for the plugin to check; a list names the options of a nested mapping. */
export type Shape = Readonly<Record<string, "text" | "any" | readonly string[]>>;

/** An empty value in YAML is null, and means that the option is not set. */
function pick(input: Record<string, unknown>, names: readonly string[]): Record<string, unknown> {
  return Object.fromEntries(names.filter((name) => input[name] != null).map((name) => [name, input[name]]));
}

/** Names a component's options, so that a misspelt one is refused. Written out, to need no schema library. */
export function configSchema(shape: Shape): StandardSchemaV1 {
  function validate(input: unknown): StandardSchemaV1.Result<unknown> {
    const value = pick(input as Record<string, unknown>, Object.keys(shape));
    const issues: StandardSchemaV1.Issue[] = [];
    for (const [name, given] of Object.entries(value)) {
      const kind = shape[name];
      if (kind === "text") {
        // A client id from an environment variable may be all digits.
        if (typeof given === "string" || Number.isSafeInteger(given)) value[name] = String(given);
        else issues.push({ path: [name], message: "must be text. Put it in quotes." });
      } else if (Array.isArray(kind)) {
        if (isRecord(given)) value[name] = pick(given, kind);
        else issues.push({ path: [name], message: `must be a mapping with some of: ${kind.join(", ")}.` });
      }
    }
    return issues.length > 0 ? { issues } : { value };
  }
  return { "~standard": { version: 1, vendor: "halyard", validate } };
}
