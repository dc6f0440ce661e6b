import type { StandardSchemaV1 } from "@standard-schema/spec";
import { configError, listChoices } from "./errors.ts";
import { isPlainObject, type Options } from "./merge.ts";

/** What libraries read from any object to find out what it is. */
const NO_OPTIONS = new Set(["then", "constructor", "toJSON", "toString", "valueOf", "__proto__"]);

/** The names that a schema has asked one object for, and the same for the objects in it. */
class Reads {
  readonly names = new Set<string>();
  readonly inner = new Map<string, Reads>();

  watch(options: Options): Options {
    const note = (name: string | symbol): name is string =>
      typeof name === "string" && !NO_OPTIONS.has(name) && Boolean(this.names.add(name));
    return new Proxy(
      { ...options },
      {
        has: (target, name) => {
          note(name);
          return name in target;
        },
        get: (target, name) => {
          const value = Reflect.get(target, name);
          if (!note(name) || !isPlainObject(value)) return value;
          if (!this.inner.has(name)) this.inner.set(name, new Reads());
          return this.inner.get(name)?.watch(value);
        },
      },
    );
  }
}

/**
 * Standard Schema cannot list an object's keys, and most schemas drop unknown ones in silence, typing
 * mistakes included. But every schema asks its input for the keys that it knows.
 */
async function readsOf(schema: StandardSchemaV1, options: Options): Promise<Reads> {
  const reads = new Reads();
  try {
    await schema["~standard"].validate(reads.watch(options));
  } catch {
    // It may be the proxy that it dislikes. If not, the real validation throws the same.
  }
  return reads;
}

export async function optionNames(schema: StandardSchemaV1, options: Options): Promise<ReadonlySet<string>> {
  return (await readsOf(schema, options)).names;
}

function unknownOptions(given: Options, reads: Reads, kept: unknown, keys: readonly string[]): string[] {
  return Object.entries(given).flatMap(([name, value]) => {
    const inner = reads.inner.get(name);
    const keptValue = (kept as Options | undefined)?.[name];
    if (inner?.names.size) return unknownOptions(value as Options, inner, keptValue, [...keys, name]);
    if (reads.names.has(name) || value === undefined || Object.hasOwn(Object(kept), name)) return [];
    return [
      `${[...keys, name].join(".")}: there is no such option. Valid options: ${listChoices(reads.names)}.`,
    ];
  });
}

/** The options as the schema gives them back. `path` is the component's, and `subject` its description. */
export async function validate(
  schema: StandardSchemaV1,
  options: Options,
  path: string,
  subject: string,
): Promise<unknown> {
  const keys = path === "" ? [] : [path];
  const result = await schema["~standard"].validate(options);
  const kept = result.issues ? undefined : result.value;
  const faults = unknownOptions(options, await readsOf(schema, options), kept, keys);
  for (const issue of result.issues ?? []) {
    const inner = (issue.path ?? []).map((step) => String(typeof step === "object" ? step.key : step));
    faults.push(`${[...keys, ...inner].join(".") || "config"}: ${issue.message}`);
  }
  if (faults.length === 0) return kept;
  throw configError(`Wrong configuration of ${subject}:\n  ${faults.join("\n  ")}`);
}
