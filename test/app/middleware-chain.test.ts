import { setTimeout as sleep } from "node:timers/promises";
import * as web from "halyard";
import { expect, it } from "vitest";
import { gate, onAllEngines } from "../support/server.ts";

const excuse = (request, handler) => handler(request).catch(() => "sorry");
const retry = (request, handler) => handler(request).catch(() => handler(request));

onAllEngines("the middleware chain", (serve) => {
  it.each([
    ["an error that a middleware answers", excuse, new Error("broken"), true],
    ["a 4xx that a middleware answers", excuse, new web.HTTPConflict(), true],
    ["an error after which a second try succeeds", retry, new Error("once"), false],
    ["a redirect", (request, handler) => handler(request), new web.HTTPSeeOther("/"), false],
  ])("tells a request's teardown whether %s is a failure", async (_, middleware, thrown, failed) => {
    const ended = gate();
    let tries = 0;
    const handler = (request) => {
      if (tries++ > 0) return "ok";
      request.context.addTeardownCallback(ended.open);
      throw thrown;
    };
    await (await serve((app) => app.router.addGet("/", handler), { middlewares: [middleware] })).fetch("/");
    expect(await ended).toBe(failed ? thrown : undefined);
  });

  it.each([
    ["forgets to pass the request on", (_request, next) => next(), { code: "HALYARD_INVALID_ARGUMENT" }],
    ["returns an error", () => new Error("lost"), { cause: { message: "lost" } }],
  ])("logs the cause when a middleware %s", async (_, middleware, err) => {
    const server = await serve((app) => app.router.addGet("/", () => "ok"), { middlewares: [middleware] });
    expect((await server.fetch("/")).status).toBe(500);
    expect(server.logger.takeErrors()).toMatchObject([{ err }]);
  });

  it.each([
    [new web.HTTPForbidden(), true],
    [new web.HTTPFound("/"), false],
    ["fine", false],
  ])("aborts the signal after %s only if that is a failure", async (result, aborted) => {
    const ended = gate();
    const handler = ({ signal, context }) => {
      context.addTeardownCallback(() => ended.open(signal.aborted));
      return result;
    };
    await (await serve((app) => app.router.addGet("/", handler))).fetch("/");
    expect(await ended).toBe(aborted);
  });

  it("survives a rejection that a middleware awaits late", async () => {
    const late = async (request, handler) => {
      const pending = handler(request);
      await sleep(20);
      return pending;
    };
    const server = await serve((app) => app.router.addGet("/", async () => new web.HTTPGone()), {
      middlewares: [late],
    });
    expect([(await server.fetch("/")).status, (await server.fetch("/nowhere")).status]).toEqual([410, 404]);
  });
});
