import { Context, currentContext, inject, Key, resource } from "halyard";
import { expect, it } from "vitest";
import { runProgram } from "../support/process.ts";

const db = new Key("db");

it("gives resources of the current context, then the caller's arguments", async () => {
  const context = new Context();
  context.addResourceFactory(db, async () => "made");
  context.addResource(db, "copy", { name: "replica" });
  const needs = { db, replica: resource(db, { name: "replica" }), cache: resource(Map, { optional: true }) };
  const call = inject(needs, (resources, n) => ({ ...resources, n }));
  expect(await context.run(() => call(1))).toEqual({ db: "made", replica: "copy", cache: undefined, n: 1 });
  await expect(new Context().run(call)).rejects.toMatchObject({ code: "HALYARD_RESOURCE_NOT_FOUND" });
  await expect(call()).rejects.toMatchObject({ code: "HALYARD_NO_CONTEXT" });
  expect(() => currentContext()).toThrow("context.run(fn)");
});

it("is off after an import and after the use of contexts, and says how to switch it on", async () => {
  const run = runProgram(`
    import * as web from "halyard";
    const app = new web.Application();
    app.onStartup.connect(() => app.context.startServiceTask(() => {}));
    app.onStartup.connect(() => console.log(web.currentContext() === app.context));
    await app.startup().catch((error) => console.log(error.code, error.message));
    web.enableCurrentContext();
    await app.startup();`);
  expect(await run.exited).toBe(0);
  expect(run.output).toMatch(/^HALYARD_NO_CONTEXT .*Call enableCurrentContext\(\).*\ntrue\n$/);
});
