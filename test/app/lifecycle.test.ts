import * as web from "halyard";
import { expect, it } from "vitest";
import { recordingLogger, serveOn } from "../support/server.ts";

/** A root with two sub-apps. Every step notes itself, and those in `failing` then throw. */
function tree(...failing) {
  const trail = [];
  const step = (name) => {
    trail.push(name);
    if (failing.includes(name)) throw new Error(name);
  };
  const [root, ...subapps] = ["root", "a", "b"].map((name) => {
    const app = new web.Application({ logger: recordingLogger() });
    for (const n of [1, 2]) {
      app.cleanupCtx.push(async function* (own) {
        expect(own).toBe(app);
        step(`+${name}${n}`);
        yield;
        step(`-${name}${n}`);
      });
    }
    app.onStartup.connect(() => step(`start:${name}`));
    app.onShutdown.connect(() => step(`shutdown:${name}`));
    app.onCleanup.connect(() => step(`cleanup:${name}`));
    return app;
  });
  for (const [i, app] of subapps.entries()) root.addSubapp(`/${i}`, app);
  return { root, trail: () => trail.join(" ") };
}

const UP = "+root1 +root2 start:root +a1 +a2 start:a +b1 +b2 start:b";
const DOWN =
  "shutdown:root shutdown:a shutdown:b cleanup:b -b2 -b1 cleanup:a -a2 -a1 cleanup:root -root2 -root1";

it("cleans up in the mirror order of start-up, once", async () => {
  const { root, trail } = tree();
  const runner = new web.AppRunner(root);
  await runner.setup();
  expect(trail()).toBe(UP);
  await Promise.all([runner.cleanup(), runner.cleanup()]);
  expect(trail()).toBe(`${UP} ${DOWN}`);
});

it("undoes what has started when the third context throws", async () => {
  const { root, trail } = tree("+a1");
  const runner = new web.AppRunner(root);
  await expect(runner.setup()).rejects.toThrow("+a1");
  await runner.cleanup();
  expect(trail()).toBe("+root1 +root2 start:root +a1 cleanup:root -root2 -root1");
});

it("undoes everything when the bind fails", async () => {
  const { port } = await serveOn("node", () => {});
  const { root, trail } = tree();
  await expect(web.runApp(root, { host: "127.0.0.1", port })).rejects.toMatchObject({ code: "EADDRINUSE" });
  expect(trail()).toBe(`${UP} ${DOWN}`);
});

it("goes on after failing steps, and reports them together", async () => {
  const { root, trail } = tree("shutdown:root", "-b2", "cleanup:a");
  const runner = new web.AppRunner(root);
  await runner.setup();
  const error = await runner.cleanup().catch((error) => error);
  expect(error.errors.map(({ message }) => message)).toEqual(["shutdown:root", "-b2", "cleanup:a"]);
  expect(trail()).toBe(`${UP} ${DOWN}`);
});

it.each([
  [async () => {}, "is no generator"],
  [async function* () {}, "does not yield"],
  [
    function* () {
      yield;
      yield;
    },
    "yields more than once",
  ],
])("names a cleanup context of the wrong shape (%#)", async (context, fault) => {
  const app = new web.Application();
  app.cleanupCtx.push(context);
  await expect(app.startup().then(() => app.cleanup())).rejects.toThrow(fault);
});

it("is open to changes during start-up, and frozen after it", async () => {
  const sub = new web.Application();
  const { app, fetch } = await serveOn("memory", (app) =>
    app.onStartup.connect(() => {
      sub.onStartup.connect(() => sub.router.addGet("/late", () => "late"));
      app.addSubapp("/sub", sub);
    }),
  );
  expect(await (await fetch("/sub/late")).text()).toBe("late");
  for (const change of [
    () => sub.router.addGet("/x", () => ""),
    () => app.addSubapp("/x", new web.Application()),
    () => app.middlewares.push(() => ""),
    () => app.cleanupCtx.push(() => {}),
    () => sub.onResponsePrepare.connect(() => {}),
  ]) {
    expect(change).toThrow(expect.objectContaining({ code: "HALYARD_FROZEN" }));
  }
  await expect(new web.AppRunner(app).setup()).rejects.toThrow("running already");
});

it("ends topic subscriptions when start-up fails, so that a cleanup can wait for their loops", async () => {
  const app = new web.Application();
  app.cleanupCtx.push(async function* () {
    const listening = (async () => {
      for await (const _ of app.topics.subscribe("news"));
    })();
    yield;
    await listening;
  });
  app.onStartup.connect(() => Promise.reject(new Error("no start")));
  await expect(app.startup()).rejects.toThrow("no start");
});
