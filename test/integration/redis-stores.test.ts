import { RedisLoginStore, RedisSessionStore } from "halyard/redis";
import { describe, expect, it, onTestFinished } from "vitest";
import { startRedis } from "../support/redis.ts";

const HOUR = 3_600_000;
const soon = (read) => expect.poll(read, { timeout: 10_000 });

async function open(Store, options) {
  const redis = await startRedis();
  const stores = [1, 2].map(() => new Store({ url: redis.url, ...options }));
  onTestFinished(() => Promise.all(stores.map((store) => store.close())));
  return { redis, store: stores[0], other: stores[1] };
}

describe("RedisSessionStore", () => {
  it("shares sessions, and does not bring back one that has ended", async () => {
    const { store, other, redis } = await open(RedisSessionStore, { prefix: "shop:" });
    await store.add("id", "één", HOUR);
    expect([
      await other.get("id"),
      await other.replace("id", "two", 2 * HOUR),
      await store.get("id"),
    ]).toEqual(["één", true, "two"]);
    expect(await redis.call("PTTL", "shop:session:v1:id")).toBeGreaterThan(HOUR);
    await other.delete("id");
    expect([await store.replace("id", "three", HOUR), await store.get("id")]).toEqual([false, undefined]);
    await store.add("brief", "x", 1);
    await soon(() => store.get("brief")).toBeUndefined();
  });

  it("opens a literal entry of version 1", async () => {
    const { store, redis } = await open(RedisSessionStore);
    await redis.call("SET", "halyard:session:v1:id", '{"v":1,"data":{}}');
    expect(await store.get("id")).toBe('{"v":1,"data":{}}');
  });

  it("rejects while Redis is down or hangs, and works again afterwards", async () => {
    const { store, redis } = await open(RedisSessionStore, { timeoutMs: 1000 });
    await store.add("id", "kept", HOUR);
    await redis.stop();
    await expect(store.delete("id")).rejects.toMatchObject({ code: "HALYARD_REDIS_UNAVAILABLE" });
    await redis.start();
    expect(await store.get("id")).toBe("kept");
    redis.signal("SIGSTOP");
    for (const _ of ["a command", "a new connection"])
      await expect(store.get("id")).rejects.toThrow("no answer");
    redis.signal("SIGCONT");
    expect(await store.get("id")).toBe("kept");
  });

  it("keeps a session's text out of the error when Redis refuses it", async () => {
    const { store, redis } = await open(RedisSessionStore);
    await redis.call("CONFIG", "SET", "maxmemory", "1");
    const error = await store.add("id", "private", HOUR).catch((fault) => fault);
    expect([error.code, error.message, error.cause]).toEqual([
      "HALYARD_REDIS_REFUSED",
      expect.stringContaining("OOM"),
      undefined,
    ]);
  });
});

describe("RedisLoginStore", () => {
  it("revokes one login or all of a user's, and leaves nothing behind", async () => {
    const { store, other, redis } = await open(RedisLoginStore);
    for (const id of ["a1", "a2", "b1"]) await store.addLogin(id, { userId: id[0], data: "é" }, HOUR);
    await store.addLogin("brief", { userId: "a", data: "" }, 1);
    await soon(() => store.getLogin("brief")).toBeUndefined();
    await store.addLogin("a3", { userId: "a", data: "" }, HOUR / 2);
    expect((await redis.call("ZRANGE", "halyard:user-logins:v1:a", 0, -1)).sort()).toEqual([
      "a1",
      "a2",
      "a3",
    ]);
    expect(await redis.call("PTTL", "halyard:user-logins:v1:a")).toBeGreaterThan(HOUR / 2);
    await other.revokeLogins("a");
    expect([await store.getLogin("a1"), await store.getLogin("b1")]).toEqual([
      undefined,
      { userId: "b", data: "é" },
    ]);
    for (const id of ["b1", "unknown"]) await other.revokeLogin(id);
    expect(await redis.call("KEYS", "*")).toEqual([]);
  });

  it("lets exactly the limit through when processes race, and refunds down to zero", async () => {
    const { store, other, redis } = await open(RedisLoginStore);
    const take = async (count) => {
      const waits = await Promise.all(
        Array.from({ length: count }, (_, i) => (i % 2 ? store : other).takeAttempt("k", 5, HOUR)),
      );
      expect(Math.max(...waits)).toBeLessThanOrEqual(HOUR);
      return waits.filter((wait) => wait === 0).length;
    };
    expect(await take(40)).toBe(5);
    await store.refundAttempt("k");
    expect(await take(4)).toBe(1);
    for (let i = 0; i < 9; i++) await store.refundAttempt("k");
    await store.refundAttempt("unknown");
    expect([await take(9), await redis.call("KEYS", "*")]).toEqual([5, ["halyard:attempts:v1:k"]]);
    await store.takeAttempt("brief", 1, 20);
    await soon(() => store.takeAttempt("brief", 1, 20)).toBe(0);
  });

  it("opens literal entries of version 1", async () => {
    const { store, redis } = await open(RedisLoginStore);
    await redis.call("HSET", "halyard:login:v1:id", "userId", "u", "data", '{"v":1}');
    await redis.call("ZADD", "halyard:user-logins:v1:u", "4102444800000", "id");
    await redis.call("SET", "halyard:attempts:v1:k", "3", "PX", HOUR);
    expect([await store.getLogin("id"), (await store.takeAttempt("k", 3, 1)) > 1]).toEqual([
      { userId: "u", data: '{"v":1}' },
      true,
    ]);
    await store.revokeLogins("u");
    expect(await store.getLogin("id")).toBeUndefined();
  });
});
