import { expect, it } from "vitest";
import { FileCache } from "../../../src/http/files/file-cache.ts";

const stats = { ctimeMs: 1000.5, mtimeMs: 1000.5, size: 10, ino: 1, dev: 1 };

it.each(Object.keys(stats))("forgets a file whose %s has changed", (field) => {
  const cache = new FileCache(10_000);
  cache.set("a", stats, 9000, "content", 10);
  expect(cache.get("a", { ...stats })).toBe("content");
  expect(cache.get("a", { ...stats, [field]: stats[field] + 1 })).toBeUndefined();
});

it.each([
  [1000.5, 1010],
  [1000, 2900],
])(
  "does not keep a file changed at %d and read at %d, which could change again unseen",
  (ctimeMs, readAt) => {
    const cache = new FileCache(10_000);
    cache.set("a", { ...stats, ctimeMs }, readAt, "content", 10);
    expect(cache.get("a", { ...stats, ctimeMs })).toBeUndefined();
  },
);

it("drops the oldest files to stay within its size", () => {
  const cache = new FileCache(25_000);
  for (const name of ["a", "b", "b", "b", "c"]) cache.set(name, stats, 9000, name, 10_000);
  expect(["a", "b", "c"].map((name) => cache.get(name, stats))).toEqual([undefined, "b", "c"]);
});
