import type { JsonSchema } from "./json-schema.ts";
import { branchesOf, fieldsOf, listOf } from "./shape.ts";

const NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

/** A ticked checkbox sends "on". */
const BOOLEANS = new Map([
  ...["true", "1", "on"].map((word) => [word, true] as const),
  ...["false", "0", "off"].map((word) => [word, false] as const),
]);

function parseNumber(text: string): number | undefined {
  const number = NUMBER.test(text) ? Number(text) : Number.NaN;
  // A long id must not be rounded to its neighbour.
  return (/[.e]/i.test(text) ? Number.isFinite(number) : Number.isSafeInteger(number)) ? number : undefined;
}

function parseObject(text: string): unknown {
  try {
    return text.trimStart().startsWith("{") ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/** What one field wants, and so what its text stands for. Text that fits nothing stays, for the schema to refuse. */
export class FieldType {
  /** JSON Schema's types, and "file". A string that must be one of `#words` is not among them. */
  readonly #types = new Set<unknown>();
  readonly #words = new Set<string>();
  readonly #root: JsonSchema;
  readonly #branches: readonly JsonSchema[];
  #items: FieldType[] | undefined;

  constructor(root: JsonSchema, schema: unknown) {
    this.#root = root;
    this.#branches = branchesOf(root, schema);
    for (const branch of this.#branches) {
      const values = "const" in branch ? [branch.const] : listOf(branch.enum);
      for (const value of values) {
        if (typeof value === "string") this.#words.add(value);
        else this.#types.add(value === null ? "null" : typeof value);
      }
      if (values.length > 0) continue;
      for (const type of [branch.type ?? []].flat())
        this.#types.add(branch.format === "binary" ? "file" : type === "integer" ? "number" : type);
    }
  }

  has(type: "array" | "object" | "file"): boolean {
    return this.#types.has(type);
  }

  /** The type of an array's item. Made on demand, since an array can hold its own kind. */
  item(index: number): FieldType {
    if (this.#items === undefined) {
      const positions = this.#branches.flatMap((branch) => listOf(branch.prefixItems));
      const rest = { anyOf: this.#branches.map((branch) => branch.items) };
      this.#items = [...positions, rest].map((schema) => new FieldType(this.#root, schema));
    }
    return this.#items[Math.min(index, this.#items.length - 1)] as FieldType;
  }

  /** The value of all that was sent under one name. `undefined` counts as not sent. */
  read(values: readonly unknown[]): unknown {
    if (this.has("array"))
      return values.map((value, i) => this.item(i).#readOne(value)).filter((value) => value !== undefined);
    // Given twice, a single value is an error. Picking one would let a proxy and the handler disagree.
    return values.length === 1 ? this.#readOne(values[0]) : values;
  }

  #readOne(text: unknown): unknown {
    const types = this.#types;
    if (typeof text !== "string" || types.has("string") || this.#words.has(text)) return text;
    if (types.size === 0 && this.#words.size === 0) return text;
    if (types.has("null") && (text === "" || text === "null")) return null;
    // An input left empty. For a boolean, `?flag` could as well mean true, so that is not guessed.
    if (text === "" && !types.has("boolean")) return undefined;
    return (
      (types.has("number") ? parseNumber(text) : undefined) ??
      (types.has("boolean") ? BOOLEANS.get(text.toLowerCase()) : undefined) ??
      (types.has("object") ? parseObject(text) : undefined) ??
      text
    );
  }
}

/** Turns names with texts, as in a query or a form, into the object that a schema expects. */
export class Coercion {
  readonly #declared: ReadonlyMap<string, FieldType>;
  readonly #rest: FieldType;

  /** Without a JSON Schema, texts stay texts. */
  constructor(root: JsonSchema = {}) {
    this.#declared = new Map(
      Array.from(fieldsOf(root), ([name, { schema }]) => [name, new FieldType(root, schema)]),
    );
    const anyOf = branchesOf(root, root).map((branch) => branch.additionalProperties);
    this.#rest = new FieldType(root, { anyOf });
  }

  /** The names that the schema declares; `otherwise` if it declares none. */
  namesOr(otherwise: Iterable<string>): Iterable<string> {
    return this.#declared.size > 0 ? this.#declared.keys() : otherwise;
  }

  typeOf(name: string): FieldType {
    return this.#declared.get(name) ?? this.#rest;
  }

  read(names: Iterable<string>, valuesOf: (name: string) => readonly unknown[]): Record<string, unknown> {
    const data: Record<string, unknown> = {};
    for (const name of names) {
      const values = valuesOf(name);
      const value = values.length === 0 ? undefined : this.typeOf(name).read(values);
      if (value !== undefined && name !== "__proto__") data[name] = value;
    }
    return data;
  }
}
