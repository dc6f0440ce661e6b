import { join } from "node:path";
import { Context, ThreadPool } from "halyard";
import { expect, it, onTestFinished } from "vitest";
import { runProgram, tempFolder } from "../support/process.ts";

const WORK = `import { threadId } from "node:worker_threads";
  export default (n) => ({ square: n * n, threadId });
  export function fail() { throw new Error("from the thread"); }
  export function spin(flag) { Atomics.store(flag, 0, 1); for (;;); }
  export function die() { process.exit(1); }`;

function pool(options = {}) {
  const made = new ThreadPool(join(tempFolder({ "work.mjs": WORK }), "work.mjs"), {
    maxThreads: 1,
    ...options,
  });
  onTestFinished(() => made.close());
  return made;
}

it("runs a module's exports in another thread, and goes on after an error or a dead thread", async () => {
  const threads = pool();
  await expect(threads.run(0, { name: "fail" })).rejects.toThrow("from the thread");
  for (const _ of [1, 2]) await expect(threads.run(0, { name: "die" })).rejects.toThrow("exited with code 1");
  const { square, threadId } = await threads.run(7);
  expect([square, threadId > 0]).toEqual([49, true]);
});

it("ends a call at its signal, and refuses calls beyond the queue", async () => {
  const [threads, stop] = [pool({ maxQueue: 1 }), new AbortController()];
  const flag = new Int32Array(new SharedArrayBuffer(4));
  const spinning = threads.run(flag, { name: "spin", signal: stop.signal });
  const queued = threads.run(2);
  await expect(threads.run(3)).rejects.toMatchObject({ code: "HALYARD_THREAD_POOL_FULL" });
  await expect.poll(() => Atomics.load(flag, 0), { timeout: 20_000 }).toBe(1);
  stop.abort("enough");
  await expect(spinning).rejects.toBe("enough");
  expect((await queued).square).toBe(4);
});

it("fails every call to a file that does not load", async () => {
  const threads = new ThreadPool(join(tempFolder({ "bad.mjs": "const =" }), "bad.mjs"), { maxThreads: 1 });
  const outcomes = await Promise.allSettled([1, 2, 3].map((n) => threads.run(n)));
  expect(outcomes.map(({ reason }) => reason.name)).toEqual(Array(3).fill("SyntaxError"));
  await threads.close();
});

it("closes with its context, after the calls that have been made", async () => {
  const [threads, context] = [pool(), new Context()];
  context.addResource(ThreadPool, threads);
  const calls = [threads.run(1), threads.run(2)];
  await context.close();
  expect(await Promise.all(calls)).toMatchObject([{ square: 1 }, { square: 4 }]);
  await expect(threads.run(1)).rejects.toMatchObject({ code: "HALYARD_THREAD_POOL_CLOSED" });
});

it("lets the process end once it is closed, and names a missing file at once", async () => {
  expect(() => new ThreadPool("./nope.js")).toThrow("There is no file");
  const run = runProgram(`import { ThreadPool } from "halyard";
    const pool = new ThreadPool(${JSON.stringify(join(tempFolder({ "work.mjs": WORK }), "work.mjs"))});
    console.log((await pool.run(3)).square);
    await pool.close();`);
  expect([await run.exited, run.output]).toEqual([0, "9\n"]);
});
