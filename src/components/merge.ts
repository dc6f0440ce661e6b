export type Options = Record<string, unknown>;

export function isPlainObject(value: unknown): value is Options {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

/** A new object with `overrides` laid over `original`. Plain objects merge, to any depth; all else is replaced. */
export function mergeConfig(original: object = {}, overrides: object = {}): Options {
  // A Map, so that a key named __proto__ stays a key.
  const merged = new Map<string, unknown>(Object.entries(original));
  for (const [name, value] of Object.entries(overrides)) {
    const earlier = merged.get(name);
    if (value !== undefined)
      merged.set(name, isPlainObject(earlier) && isPlainObject(value) ? mergeConfig(earlier, value) : value);
  }
  return Object.fromEntries(merged);
}
