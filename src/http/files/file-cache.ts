import type { Stats } from "node:fs";

/** What a file costs beside its bytes. */
const OVERHEAD = 1024;

function isUnchanged(before: Stats, now: Stats): boolean {
  return (
    before.ctimeMs === now.ctimeMs &&
    before.mtimeMs === now.mtimeMs &&
    before.size === now.size &&
    before.ino === now.ino &&
    before.dev === now.dev
  );
}

/**
 * File times move in ticks, so a second write within one tick leaves no trace in them. A tick is a few
 * milliseconds, or up to two seconds on a file system that keeps no fractions.
 */
function hasSettled({ ctimeMs }: Stats, readAt: number): boolean {
  return readAt - ctimeMs > (ctimeMs % 1000 === 0 ? 2000 : 50);
}

/** Values made from files' contents, each good for as long as its file is unchanged. The oldest go first. */
export class FileCache<T> {
  readonly #items = new Map<string, { stats: Stats; value: T; weight: number }>();
  #room: number;

  constructor(maxBytes: number) {
    this.#room = maxBytes;
  }

  get(path: string, stats: Stats): T | undefined {
    const item = this.#items.get(path);
    return item !== undefined && isUnchanged(item.stats, stats) ? item.value : undefined;
  }

  /** `readAt` is a time before the file was read. */
  set(path: string, stats: Stats, readAt: number, value: T, bytes: number): void {
    this.#delete(path);
    if (!hasSettled(stats, readAt)) return;
    const weight = bytes + path.length + OVERHEAD;
    this.#items.set(path, { stats, value, weight });
    this.#room -= weight;
    for (const oldest of this.#items.keys()) {
      if (this.#room >= 0) break;
      this.#delete(oldest);
    }
  }

  #delete(path: string): void {
    this.#room += this.#items.get(path)?.weight ?? 0;
    this.#items.delete(path);
  }
}
