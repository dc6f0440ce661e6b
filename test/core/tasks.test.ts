import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Application, Context, ContextVar, currentContext, Key } from "halyard";
import { describe, expect, it } from "vitest";
import { gate, recordingLogger } from "../support/server.ts";

const forever = (signal) => sleep(1e6, undefined, { signal });
const failing = (message) => async () => Promise.reject(new Error(message));

function supervised() {
  const logger = recordingLogger();
  const app = new Application({ logger });
  return { app, logger, context: app.context };
}

describe("a service task", () => {
  it("is cancelled and awaited at its place in the teardown, with a context of its own", async () => {
    const [context, trail] = [new Context(), []];
    context.addTeardownCallback(() => trail.push("earlier"));
    context.startServiceTask(async (signal, own) => {
      own.addTeardownCallback(() => trail.push("own"));
      await forever(signal).finally(() => trail.push("task"));
    }, "poller");
    context.addTeardownCallback(() => trail.push("later"));
    await context.close();
    expect(trail).toEqual(["later", "task", "own", "earlier"]);
  });

  it("is ended by its teardown action instead, or left to finish", async () => {
    const [context, stop] = [new Context(), gate()];
    const task = (signal) => stop.then(() => signal.aborted);
    const tasks = ["wait", stop.open].map((teardownAction) =>
      context.startServiceTask(task, "t", { teardownAction }),
    );
    await context.close();
    expect(await Promise.all(tasks.map(({ result }) => result))).toEqual([false, false]);
  });

  it("is cancelled when its teardown action fails", async () => {
    const context = new Context();
    context.startServiceTask(forever, "t", { teardownAction: failing("no") });
    await expect(context.close()).rejects.toThrow(/^no$/);
  });

  it("that still waits for a resource at the close has not failed", async () => {
    const { context } = supervised();
    const task = context.startServiceTask((signal, own) => own.requestResource(Map, { signal }));
    context.addTeardownCallback(() => task.waitFinished());
    await expect(context.close()).resolves.toBeUndefined();
  });

  it("is named when it outlasts the timeout", async () => {
    const context = new Context();
    context.startServiceTask(() => gate(), "deaf");
    await expect(context.close({ timeoutMs: 1 })).rejects.toThrow('service task "deaf"');
  });

  it("that fails while it ends makes the close fail", async () => {
    const { context } = supervised();
    context.startServiceTask((signal) => once(signal, "abort").then(failing("flush")));
    await expect(context.close()).rejects.toThrow("flush");
  });

  it("that fails in any context of the tree is logged, and is the application's failure", async () => {
    const { app, logger } = supervised();
    const sub = new Application();
    app.addSubapp("/sub", sub);
    new Context(sub.context).startServiceTask(failing("broken"), "mailer");
    expect((await app.failure).message).toBe("broken");
    expect(logger.takeErrors()).toMatchObject([{ message: 'The service task "mailer" has failed' }]);
  });
});

describe("a task factory", () => {
  it("gives handles, and its teardown waits for the running tasks", async () => {
    const [context, release] = [new Context(), gate()];
    const factory = context.startTaskFactory();
    const slow = factory.startTask(() => release, "slow");
    const cancelled = factory.startTask(forever);
    expect(factory.allTaskHandles().map(({ name }) => name)).toEqual(["slow", "forever"]);
    cancelled.cancel();
    await cancelled.waitFinished();
    expect(factory.allTaskHandles()).toEqual([slow]);
    const closing = context.close().then(() => factory.allTaskHandles());
    setImmediate(release.open, 7);
    expect([await closing, await slow.result]).toEqual([[], 7]);
    expect(() => factory.startTask(forever)).toThrow("torn down");
  });

  it("cancels them if asked to", async () => {
    const context = new Context();
    const task = context.startTaskFactory({ teardownAction: "cancel" }).startTask(forever);
    await context.close();
    await expect(task.result).rejects.toThrow("aborted");
  });

  it("logs the failures that its exception handler does not take, and stops nothing", async () => {
    const { app, context, logger } = supervised();
    const factory = context.startTaskFactory({ exceptionHandler: (error) => error.message === "known" });
    await Promise.all(["known", "new"].map((name) => factory.startTask(failing(name), name).waitFinished()));
    expect(logger.takeErrors()).toMatchObject([{ message: 'The task "new" has failed' }]);
    expect(await Promise.race([app.failure, "running"])).toBe("running");
  });

  it("runs each task in a context of its own, with a copy of the starter's context variables", async () => {
    const [context, id, key] = [new Context(), new ContextVar("id"), new Key("key")];
    context.addResourceFactory(key, (own) => own);
    const read = async (_, own) => [
      await sleep(1).then(() => id.get()),
      currentContext().getResource(key) === own,
    ];
    const task = id.run(7, () => context.startTaskFactory().startTask(read));
    expect(await task.result).toEqual([7, true]);
  });
});
