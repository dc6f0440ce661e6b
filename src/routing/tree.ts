import type { Pattern } from "./pattern.ts";

interface Node<E> {
  readonly fixed: Map<string, Node<E>>;
  variable: Node<E> | undefined;
  /** Entries whose path ends here, in the order of registration. */
  readonly ending: E[];
  /** Entries that take whatever follows, the most specific first. */
  readonly open: { entry: E; rank: string; prefix: boolean }[];
}

function createNode<E>(): Node<E> {
  return { fixed: new Map(), variable: undefined, ending: [], open: [] };
}

/** Sees each entry whose shape fits, best first. Anything but `undefined` ends the search. */
type Visitor<E, A, R> = (entry: E, segments: readonly string[], argument: A) => R | undefined;

/**
 * Entries by the shape of their paths. All variables of a position share one branch, so a search costs
 * what the path is long, however many routes there are. Regexes and converters are the visitor's job.
 */
export class Tree<E> {
  readonly #root = createNode<E>();

  add(pattern: Pattern, entry: E): void {
    const { shape, spanStart } = pattern;
    if (spanStart < 0) return void this.#nodeAt(shape.length === 0 ? [""] : shape).ending.push(entry);
    // After the span too, a fixed segment beats a variable, and either beats nothing.
    const rank = `${shape
      .slice(spanStart + 1)
      .map((text) => (text === undefined ? "b" : "a"))
      .join("")}c`;
    this.#addOpen(shape.slice(0, spanStart), { entry, rank, prefix: false });
  }

  /** An entry for `prefix` and everything under it. It comes after the routes there. */
  addPrefix(prefix: Pattern, entry: E): void {
    this.#addOpen(prefix.shape, { entry, rank: "d", prefix: true });
  }

  search<A, R>(segments: readonly string[], visit: Visitor<E, A, R>, argument: A): R | undefined {
    return descend(this.#root, 0, segments, visit, argument);
  }

  #addOpen(shape: readonly (string | undefined)[], item: Node<E>["open"][number]): void {
    const { open } = this.#nodeAt(shape);
    open.splice(open.findLastIndex(({ rank }) => rank <= item.rank) + 1, 0, item);
  }

  #nodeAt(shape: readonly (string | undefined)[]): Node<E> {
    let node = this.#root;
    for (const text of shape) {
      const child = (text === undefined ? node.variable : node.fixed.get(text)) ?? createNode<E>();
      if (text === undefined) node.variable = child;
      else node.fixed.set(text, child);
      node = child;
    }
    return node;
  }
}

function descend<E, A, R>(
  node: Node<E>,
  depth: number,
  segments: readonly string[],
  visit: Visitor<E, A, R>,
  argument: A,
): R | undefined {
  let found: R | undefined;
  const segment = segments[depth];
  if (segment === undefined) {
    for (let i = 0; found === undefined && i < node.ending.length; i++)
      found = visit(node.ending[i] as E, segments, argument);
  } else {
    const fixed = node.fixed.size === 0 ? undefined : node.fixed.get(segment);
    if (fixed !== undefined) found = descend(fixed, depth + 1, segments, visit, argument);
    if (node.variable !== undefined) found ??= descend(node.variable, depth + 1, segments, visit, argument);
  }
  if (found !== undefined) return found;
  for (const { entry, prefix } of node.open) {
    if (prefix || segment !== undefined) found ??= visit(entry, segments, argument);
  }
  return found;
}
