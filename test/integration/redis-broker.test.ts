import * as web from "halyard";
import { RedisBroker } from "halyard/redis";
import { expect, it, onTestFinished } from "vitest";
import { runProgram } from "../support/process.ts";
import { startRedis } from "../support/redis.ts";
import { recordingLogger } from "../support/server.ts";

const UNAVAILABLE = { code: "HALYARD_REDIS_UNAVAILABLE" };

async function machine(options) {
  const logger = recordingLogger();
  const app = new web.Application({ logger, broker: new RedisBroker(options) });
  await app.startup();
  onTestFinished(() => app.cleanup());
  const { topics } = app;
  async function listen(topic) {
    const subscription = topics.subscribe(topic);
    await subscription.ready;
    return Object.assign(subscription, { take: async () => (await subscription.next()).value.data });
  }
  return { app, logger, topics, listen };
}

it("carries text and bytes to every machine once and in order, and keeps them apart", async () => {
  const { url } = await startRedis();
  const [a, b] = [await machine({ url }), await machine({ url })];
  const rooms = [await a.listen("部屋 *"), await b.listen("部屋 *")];
  const buffer = Buffer.alloc(2, 0xff);
  const expected = ["", Buffer.alloc(0), "\uFEFFtext", Buffer.from("text"), "x".repeat(1 << 20)];
  const published = expected.map((data) => a.topics.publish("部屋 *", data));
  for (let i = 0; i < 1000; i++) {
    published.push(a.topics.publish("部屋 *", buffer.fill(i % 256, 1)));
    expected.push(Buffer.from(buffer));
  }
  await Promise.all([...published, a.topics.publish("部屋 *", "end")]);
  for (const room of rooms) for (const data of [...expected, "end"]) expect(await room.take()).toEqual(data);
});

it("subscribes only to topics with listeners, under its prefix", async () => {
  const redis = await startRedis();
  const [a, other] = [await machine({ url: redis.url }), await machine({ url: redis.url, prefix: "ü:" })];
  const [first, second, foreign] = [await a.listen("t"), await a.listen("t"), await other.listen("t")];
  const channels = async () => (await redis.call("PUBSUB", "CHANNELS")).sort();
  first.close();
  await a.topics.publish("t", "ours");
  await (await machine({ url: redis.url, prefix: "ü:" })).topics.publish("t", "theirs");
  expect([await second.take(), await foreign.take()]).toEqual(["ours", "theirs"]);
  expect(await channels()).toEqual(["halyard:topic:t", "ü:topic:t"]);
  second.close();
  await expect.poll(channels, { timeout: 10_000 }).toEqual(["ü:topic:t"]);
  const again = await a.listen("t");
  await (await machine({ url: redis.url })).topics.publish("t", "again");
  expect(await again.take()).toBe("again");
});

it("reads a literal message of version 1, and reports any other as a gap", async () => {
  const redis = await startRedis();
  const { listen, topics } = await machine({ url: redis.url });
  const [room, gap] = [await listen("t"), topics.onGap.wait()];
  for (const message of [
    "\x02t0123456789abcdefnew",
    "plain",
    "\x01t0123456789abcdefhé",
    "\x01b0123456789abcdef\x00",
  ])
    await redis.call("PUBLISH", "halyard:topic:t", message);
  expect([await room.take(), await room.take()]).toEqual(["hé", Buffer.of(0)]);
  expect((await gap).cause.code).toBe("HALYARD_REDIS_FORMAT");
});

it("rejects while Redis is down, tells of the gap, and subscribes again", async () => {
  const redis = await startRedis();
  const [a, b] = [await machine({ url: redis.url }), await machine({ url: redis.url })];
  const [own, kept, dropped] = [await a.listen("t"), await b.listen("t"), await b.listen("dropped")];
  const many = await Promise.all(Array.from({ length: 2500 }, (_, i) => a.listen(`many ${i}`)));
  const [lost, gaps] = ["onDisconnect", "onGap"].map((name) =>
    Promise.all([a, b].map(({ topics }) => topics[name].wait())),
  );
  await redis.stop();
  expect(await lost).toMatchObject([UNAVAILABLE, UNAVAILABLE]);
  await expect(a.topics.publish("t", "lost")).rejects.toMatchObject(UNAVAILABLE);
  a.topics.publish("t", "not awaited, and no crash");
  dropped.close();
  const joinedMeanwhile = await b.listen("new");
  expect(a.topics.connected).toBe(false);
  await redis.start();
  expect((await gaps)[0]).toMatchObject({ since: expect.any(Date), cause: UNAVAILABLE });
  await Promise.all([
    a.topics.publish("t", "back"),
    a.topics.publish("new", "hello"),
    b.topics.publish("many 2499", "last"),
  ]);
  const got = await Promise.all([own, kept, joinedMeanwhile, many.at(-1)].map((room) => room.take()));
  expect([got, a.topics.connected]).toEqual([["back", "back", "hello", "last"], true]);
  expect(await redis.call("PUBSUB", "CHANNELS", "*dropped")).toEqual([]);
});

it("rejects when Redis hangs, and the message does not turn up when it wakes", async () => {
  const redis = await startRedis();
  const [hasty, patient] = [
    await machine({ url: redis.url, timeoutMs: 1000 }),
    await machine({ url: redis.url, timeoutMs: 60_000 }),
  ];
  const idle = await machine({ url: redis.url, timeoutMs: 1000 });
  const [room, noticed, gap] = [
    await patient.listen("t"),
    idle.topics.onDisconnect.wait(),
    hasty.topics.onGap.wait(),
  ];
  redis.signal("SIGSTOP");
  await expect(hasty.topics.publish("t", "ghost")).rejects.toThrow("no answer within 1000 ms");
  await noticed;
  redis.signal("SIGCONT");
  await gap;
  await hasty.topics.publish("t", "real");
  expect(await room.take()).toBe("real");
});

it("tells of the gap when Redis drops only the subscriber", async () => {
  const redis = await startRedis();
  const { listen, topics } = await machine({ url: redis.url });
  const [room, gap] = [await listen("t"), topics.onGap.wait()];
  await redis.call("CLIENT", "KILL", "TYPE", "pubsub");
  await gap;
  await (await machine({ url: redis.url })).topics.publish("t", "back");
  expect(await room.take()).toBe("back");
});

it("starts without Redis and connects later, unless Redis is required", async () => {
  const redis = await startRedis();
  await redis.stop();
  await expect(machine({ url: redis.url, required: true })).rejects.toThrow(/ECONNREFUSED/);
  const { topics, listen, logger } = await machine({ url: redis.url });
  const [room, gap] = [await listen("t"), topics.onGap.wait()];
  expect([topics.connected, logger.lines[0].cause]).toEqual([false, expect.stringContaining("ECONNREFUSED")]);
  await redis.start();
  await gap;
  await (await machine({ url: redis.url })).topics.publish("t", "up");
  expect(await room.take()).toBe("up");
});

it("fails start-up for a wrong password or database, and names no password", async () => {
  const { port } = await startRedis("--requirepass", "s3cret/");
  const urls = [":hunter2@", "", ":s3cret%2F@"].map((login) => `redis://${login}127.0.0.1:${port}`);
  for (const [url, cause] of [
    [urls[0], /WRONGPASS/],
    [urls[1], /NOAUTH/],
    [`${urls[2]}/99`, /out of range/],
  ]) {
    const error = await machine({ url }).catch((fault) => fault);
    expect([error.code, error.message]).toEqual(["HALYARD_REDIS_REFUSED", expect.stringMatching(cause)]);
    expect(error.stack + error.cause).not.toMatch(/hunter2|s3cret/);
  }
  expect((await machine({ url: `${urls[2]}/1` })).topics.connected).toBe(true);
});

it("sends what is pending at cleanup, and leaves nothing that keeps the process alive", async () => {
  const redis = await startRedis();
  const room = await (await machine({ url: redis.url })).listen("t");
  const program = (wait) => `
    import * as web from "halyard";
    import { RedisBroker, RedisSessionStore } from "halyard/redis";
    const app = new web.Application({ broker: new RedisBroker({ url: "${redis.url}" }) });
    await app.startup();
    await new RedisSessionStore({ url: "${redis.url}" }).get("id").catch(() => {});
    ${wait};
    await app.cleanup();
    console.log(await app.topics.publish("t", "late").catch(({ code }) => code));`;
  const up = runProgram(program('app.topics.publish("t", "last words")'));
  expect([await up.exited, up.output, await room.take()]).toEqual([0, `${UNAVAILABLE.code}\n`, "last words"]);
  await redis.stop();
  expect(await runProgram(program("")).exited).toBe(0);
});
