import { Key, Store } from "halyard";
import { expect, it } from "vitest";

it("tells keys apart by identity, and a missing value from an undefined one", () => {
  const [key, twin] = [new Key("db"), new Key("db")];
  const store = new Store().set(key, undefined);
  expect([store.require(key), store.has(twin)]).toEqual([undefined, false]);
  expect(() => store.require(twin)).toThrow("Key(db) has no value");
});
