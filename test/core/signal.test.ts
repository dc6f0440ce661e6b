import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Signal, streamEvents, waitEvent } from "halyard";
import { expect, it } from "vitest";

const drain = async (stream) => {
  const events = [];
  for await (const event of stream) events.push(event);
  return events;
};

it("sends in turn, once to each listener, and stops at an error", async () => {
  const signal = new Signal();
  const trail = [];
  const slow = signal.connect((n) => sleep(5).then(() => trail.push(`slow ${n}`)));
  signal.connect(slow);
  signal.connect((n) => (n === 2 ? Promise.reject(new Error("two")) : trail.push(`quick ${n}`)));
  signal.connect((n) => trail.push(`last ${n}`));
  await signal.send(1);
  signal.disconnect(slow);
  await expect(signal.send(2)).rejects.toThrow("two");
  expect(trail).toEqual(["slow 1", "quick 1", "last 1"]);
});

it("dispatches side by side, and gathers the errors", async () => {
  const signal = new Signal();
  const trail = [];
  signal.connect(() => sleep(5).then(() => trail.push("slow") && Promise.reject(new Error("a"))));
  signal.connect(() => {
    trail.push("quick");
    throw new Error("b");
  });
  const error = await signal.dispatch().catch((error) => error);
  expect([trail, error.errors.map(({ message }) => message)]).toEqual([
    ["quick", "slow"],
    ["a", "b"],
  ]);
});

it("streams from the moment of the call, with a filter, and lets go when the loop is left", async () => {
  const signal = new Signal();
  const stream = signal.stream({ filter: (n) => n % 2 === 0 });
  for (const n of [1, 2, 3, 4]) signal.dispatch(n);
  const got = [];
  for await (const n of stream) if (got.push(n) === 2) break;
  expect([got, signal.size]).toEqual([[2, 4], 0]);
});

it("warns when a stream's queue is full, and drops the new events", async () => {
  const signal = new Signal();
  const stream = signal.stream({ maxQueueSize: 2 });
  const warned = once(process, "warning");
  for (const n of [1, 2, 3, 4]) signal.send(n);
  stream.close();
  expect([await drain(stream), (await warned)[0].code]).toEqual([[1, 2], "HALYARD_SIGNAL_QUEUE_FULL"]);
});

it("waits for an event, or for the abort, even when frozen", async () => {
  const signal = new Signal();
  signal.freeze();
  const stop = new AbortController();
  const waits = [
    signal.wait({ filter: ([name]) => name === "b" }),
    signal.wait({ filter: () => false, signal: stop.signal }),
  ];
  await signal.send("a", 1);
  await signal.send("b", 2);
  stop.abort(new Error("enough"));
  expect(await Promise.allSettled(waits)).toMatchObject([
    { value: ["b", 2] },
    { reason: { message: "enough" } },
  ]);
  expect(signal.size).toBe(0);
});

it("gives a broken filter's error to the reader, not the sender", async () => {
  const signal = new Signal();
  const waiting = signal.wait({ filter: (event) => event.missing.field });
  await Promise.all([signal.send({}), expect(waiting).rejects.toThrow(TypeError)]);
});

it("follows several signals at once", async () => {
  const signals = [new Signal(), new Signal()];
  const [first, stream] = [waitEvent(signals), streamEvents(signals)];
  await signals[1].send("b");
  await signals[0].send("a");
  stream.close();
  expect([await first, await drain(stream)]).toEqual(["b", ["b", "a"]]);
});

it("asks for a list when it gets one signal, or something else in the list", async () => {
  await expect(waitEvent(new Signal())).rejects.toThrow("as a list");
  expect(() => streamEvents([new Signal(), new EventTarget()])).toThrow("as a list");
});
