import type { JsonSchema } from "./json-schema.ts";

export interface Field {
  readonly schema: JsonSchema;
  readonly required: boolean;
}

export function isObject(value: unknown): value is JsonSchema {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function unescapeKey(key: string): string {
  const plain = /^(?:[^%]|%[\da-f]{2})*$/i.test(key) ? decodeURIComponent(key) : key;
  return plain.replaceAll("~1", "/").replaceAll("~0", "~");
}

/** The keys of a reference within its own document, such as `#/$defs/Note`. Missing for any other. */
export function pointerOf(ref: unknown): string[] | undefined {
  return typeof ref === "string" && /^#(?:\/|$)/.test(ref)
    ? ref.split("/").slice(1).map(unescapeKey)
    : undefined;
}

export function resolve(root: JsonSchema, ref: unknown): unknown {
  return pointerOf(ref)?.reduce<unknown>((node, key) => (node as JsonSchema | undefined)?.[key], root);
}

/** The schema and all that it refers to or combines, at the same depth of the data. */
export function branchesOf(root: JsonSchema, node: unknown, found = new Set<JsonSchema>()): JsonSchema[] {
  if (isObject(node) && !found.has(node)) {
    found.add(node);
    const others = [resolve(root, node.$ref), ...[node.allOf, node.anyOf, node.oneOf].flatMap(listOf)];
    for (const other of others) branchesOf(root, other, found);
  }
  return [...found];
}

function requires(root: JsonSchema, node: unknown, name: string, trail: readonly unknown[] = []): boolean {
  if (!isObject(node) || trail.includes(node)) return false;
  const within = (other: unknown): boolean => requires(root, other, name, [...trail, node]);
  const choices = [node.anyOf, node.oneOf].flatMap(listOf);
  return (
    listOf(node.required).includes(name) ||
    [resolve(root, node.$ref), ...listOf(node.allOf)].some(within) ||
    (choices.length > 0 && choices.every(within))
  );
}

/** The properties of an object schema, through references, unions and intersections. */
export function fieldsOf(root: JsonSchema): Map<string, Field> {
  const variants = new Map<string, Map<string, JsonSchema>>();
  for (const { properties } of branchesOf(root, root)) {
    for (const [name, given] of Object.entries(isObject(properties) ? properties : {})) {
      const schema = isObject(given) ? given : {};
      variants.set(name, (variants.get(name) ?? new Map()).set(JSON.stringify(schema), schema));
    }
  }
  return new Map(
    Array.from(variants, ([name, distinct]) => {
      const anyOf = [...distinct.values()];
      const schema = anyOf.length === 1 ? (anyOf[0] as JsonSchema) : { anyOf };
      return [name, { schema, required: requires(root, root, name) }];
    }),
  );
}
