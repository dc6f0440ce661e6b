import { Context, Event, Key } from "halyard";
import { describe, expect, it } from "vitest";
import { gate } from "../support/server.ts";

const db = new Key("db");
const coded = (code, message = "") =>
  expect.objectContaining({ code: `HALYARD_${code}`, message: expect.stringContaining(message) });
const turn = () => new Promise(setImmediate);

describe("resources", () => {
  it("are found by key or class and by name, also from a child, which can shadow them", () => {
    const parent = new Context();
    const child = new Context(parent);
    parent.addResource(db, "main");
    parent.addResource(db, "copy", { name: "replica" });
    parent.addResource(Map, new Map([[1, 2]]));
    child.addResource(db, "own");
    expect([parent.getResource(db), child.getResource(db), child.getResource(Set)]).toEqual([
      "main",
      "own",
      undefined,
    ]);
    expect(child.requireResource(Map).get(1)).toBe(2);
    expect(Object.fromEntries(child.getResources(db))).toEqual({ default: "own", replica: "copy" });
    expect(() => child.requireResource(db, { name: "x" })).toThrow(coded("RESOURCE_NOT_FOUND", '"replica"'));
  });

  it("conflict within one context, and a wrong call adds nothing", () => {
    const context = new Context();
    expect(() => context.addResource(db, 1, { maxBorrowers: 0 })).toThrow(coded("INVALID_OPTION"));
    expect(() => context.addResource(db, undefined)).toThrow(coded("INVALID_ARGUMENT"));
    expect(() => context.addResource("db", 1)).toThrow(coded("INVALID_ARGUMENT", "new Key"));
    context.addResource(db, 1);
    expect(() => context.addResource(db, 2)).toThrow(coded("RESOURCE_CONFLICT", "Key(db)"));
    expect(() => context.addResourceFactory(db, () => 2)).toThrow(coded("RESOURCE_CONFLICT"));
  });

  it("are announced", async () => {
    const context = new Context();
    const next = context.resourceAdded.wait();
    context.addResourceFactory(db, () => 1, { name: "n" });
    expect(await next).toBeInstanceOf(Event);
    expect(await next).toMatchObject({
      source: context,
      topic: "resourceAdded",
      key: db,
      name: "n",
      isFactory: true,
    });
    expect((await next).time).toBeLessThanOrEqual(Date.now());
  });

  it("can be waited for, until a timeout, an abort or the close", async () => {
    const parent = new Context();
    const child = new Context(parent);
    const waiting = child.requestResource(db);
    parent.addResource(db, "other", { name: "other" });
    await turn();
    parent.addResource(db, "late");
    expect(await waiting).toBe("late");
    await expect(child.requestResource(Map, { timeoutMs: 1 })).rejects.toEqual(coded("TIMEOUT", "Map"));
    await expect(child.requestResource(Map, { signal: AbortSignal.timeout(1) })).rejects.toThrow("aborted");
    const hopeless = expect(child.requestResource(Map)).rejects.toEqual(coded("CONTEXT_CLOSED"));
    await parent.close();
    await hopeless;
  });
});

describe("a factory", () => {
  it("makes one value for each context, which ends with it", async () => {
    const [parent, ended] = [new Context(), []];
    let count = 0;
    parent.addResourceFactory(db, (context) => {
      const value = ++count;
      context.addTeardownCallback(() => ended.push(value));
      return value;
    });
    const child = new Context(parent);
    expect([parent, child, child].map((context) => context.getResource(db))).toEqual([1, 2, 2]);
    await child.close();
    expect(ended).toEqual([2]);
  });

  it("that is async runs once for requests side by side, and again after a failure", async () => {
    const context = new Context();
    let calls = 0;
    context.addResourceFactory(db, async () => (++calls === 1 ? Promise.reject(new Error("down")) : calls));
    await expect(context.requestResource(db)).rejects.toThrow("down");
    expect(() => context.getResource(db)).toThrow(coded("RESOURCE_ASYNC", "requestResource"));
    expect(await Promise.all([context.requestResource(db), context.requestResource(db)])).toEqual([2, 2]);
    expect(context.getResource(db)).toBe(2);
  });

  it.each([undefined, 1])(
    "that is at work during the close has its value disposed (timeout %s)",
    async (timeoutMs) => {
      const [context, made, disposed] = [new Context(), gate(), gate()];
      context.addResourceFactory(db, () => made);
      context.requestResource(db).catch(() => {});
      const closing = context.close({ timeoutMs }).catch((error) => error.code);
      await (timeoutMs ? closing : turn());
      made.open({ [Symbol.dispose]: disposed.open });
      await disposed;
      expect(await closing).toBe(timeoutMs && "HALYARD_TIMEOUT");
    },
  );

  it("that needs itself says so", () => {
    const context = new Context();
    context.addResourceFactory(db, (own) => own.getResource(db));
    expect(() => context.getResource(db)).toThrow(coded("RESOURCE_CYCLE"));
  });
});

describe("borrowing", () => {
  it("serves maxBorrowers at a time, in order, and passes over those who gave up", async () => {
    const context = new Context();
    const shared = context.addResource(db, "value", { maxBorrowers: 1 });
    const first = await context.borrowResource(db);
    await expect(context.borrowResource(db, { timeoutMs: 1 })).rejects.toEqual(coded("TIMEOUT"));
    await expect(shared.freed({ timeoutMs: 1 })).rejects.toEqual(coded("TIMEOUT"));
    const order = [];
    for (const n of [1, 2])
      context.borrowResource(db).then((one) => (order.push([n, shared.borrowers]), one.drop()));
    expect(first.unwrap()).toBe("value");
    first.drop();
    first.drop();
    await shared.freed();
    expect(order).toEqual([
      [1, 1],
      [2, 1],
    ]);
    expect(() => first.unwrap()).toThrow(coded("RESOURCE_DROPPED"));
  });

  it("holds up the teardown, which turns away those in the queue", async () => {
    const [context, trail] = [new Context(), []];
    context.addResource(db, 1, { maxBorrowers: 1, teardown: () => trail.push("teardown") });
    const borrowed = await context.borrowResource(db);
    const queued = context.borrowResource(db);
    const closing = context.close();
    await expect(queued).rejects.toEqual(coded("CONTEXT_CLOSED"));
    await turn();
    trail.push("drop");
    borrowed.drop();
    await closing;
    expect(trail).toEqual(["drop", "teardown"]);
  });

  it("is given up on at the timeout, and the teardown still runs", async () => {
    const [context, torn] = [new Context(), gate()];
    context.addResource(db, 1, { teardown: torn.open });
    await context.borrowResource(db);
    await expect(context.close({ timeoutMs: 1 })).rejects.toEqual(
      coded("TIMEOUT", "borrowers of the resource Key(db)"),
    );
    await torn;
  });

  it("ends with the child that borrowed, whose place in the queue goes too", async () => {
    const parent = new Context();
    const shared = parent.addResource(db, 1, { maxBorrowers: 1 });
    const [holder, waiter] = [new Context(parent), new Context(parent)];
    await holder.borrowResource(db);
    const refused = expect(waiter.borrowResource(db)).rejects.toEqual(coded("CONTEXT_CLOSED"));
    await waiter.close();
    await holder.close();
    await refused;
    expect(shared.borrowers).toBe(0);
  });
});

describe("closing", () => {
  it("runs every step in reverse with the ending error, once, and reports all errors", async () => {
    const [context, trail] = [new Context(), []];
    const step = (name) => async (error) => {
      trail.push(`${name} ${error} ${context.getResource(db)}`);
      throw new Error(name);
    };
    context.addResource(db, "db", { teardown: step("a") });
    context.addTeardownCallback(step("b"));
    const [{ reason }] = await Promise.allSettled([context.close({ error: "why" }), context.close()]);
    expect(trail).toEqual(["b why db", "a why db"]);
    expect(reason.errors.map(({ message }) => message)).toEqual(["b", "a"]);
    for (const late of [
      () => context.getResource(db),
      () => context.addResource(Map, new Map()),
      () => context.addTeardownCallback(() => {}),
      () => context.startServiceTask(() => {}),
    ])
      expect(late).toThrow(coded("CONTEXT_CLOSED"));
  });

  it("disposes of each disposable value once, by its first owner, unless told otherwise", async () => {
    const [parent, trail] = [new Context(), []];
    const disposable = (name, symbol = Symbol.dispose) => ({ [symbol]: () => trail.push(name) });
    const pool = disposable("pool", Symbol.asyncDispose);
    parent.addResource(db, pool);
    parent.addResource(db, pool, { name: "alias" });
    parent.addResource(db, disposable("kept"), { name: "kept", teardown: false });
    parent.addResource(db, disposable("replaced"), { name: "own", teardown: () => trail.push("own") });
    parent.addResourceFactory(db, () => pool, { name: "passed" });
    const child = new Context(parent);
    child.getResource(db, { name: "passed" });
    child.addResource(db, disposable("child"));
    await child[Symbol.asyncDispose]();
    await parent.close();
    expect(trail).toEqual(["child", "own", "pool"]);
  });
});
