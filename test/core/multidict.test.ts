import { CIMultiDict, MultiDict } from "halyard";
import { expect, it } from "vitest";

it.each([0, 100])("keeps order and repeats, beside %i other pairs", (others) => {
  const dict = new MultiDict(Array.from({ length: others }, (_, i) => [`k${i}`, "a"]));
  dict.extend({ a: ["1", "2"], b: "a", skipped: undefined });
  expect([dict.get("a"), dict.getAll("a"), dict.get("A"), dict.has("skipped")]).toEqual([
    "1",
    ["1", "2"],
    undefined,
    false,
  ]);
  dict.set("a", "3");
  expect([...dict].slice(others)).toEqual([
    ["b", "a"],
    ["a", "3"],
  ]);
  expect([dict.delete("a"), dict.delete("a"), dict.get("a"), dict.size]).toEqual([
    true,
    false,
    undefined,
    others + 1,
  ]);
});

it("becomes JSON without touching the prototype", () => {
  expect(
    JSON.stringify(
      new MultiDict([
        ["__proto__", "x"],
        ["a", "1"],
        ["a", "2"],
      ]),
    ),
  ).toBe('{"__proto__":"x","a":["1","2"]}');
});

it("ignores case in headers, and keeps the old value when a new one is refused", () => {
  const headers = new CIMultiDict({ Vary: "Origin" }).addToken("VARY", "origin").addToken("vary", "Cookie");
  expect(() => headers.set("vary", "a\nb")).toThrow();
  expect([...headers]).toEqual([["vary", "Origin, Cookie"]]);
});
