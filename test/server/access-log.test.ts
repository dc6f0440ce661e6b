import * as web from "halyard";
import { expect, it, vi } from "vitest";
import { gate, onAllEngines, outcome } from "../support/server.ts";

onAllEngines("a failing access log", (serve) => {
  it("is reported, and does not end the process, if it is async", async () => {
    class Queries extends web.AbstractAccessLogger {
      async log(request) {
        request.query.get("a");
      }
    }
    const server = await serve((app) => app.router.addGet("/", () => "ok"), { accessLog: new Queries() });
    expect(await outcome(server.fetch("/?a=%"))).toEqual([200, "ok"]);
    await vi.waitFor(() => expect(server.logger.lines).not.toEqual([]), 10_000);
    expect(server.logger.takeErrors()).toMatchObject([{ message: "Error in the access logger" }]);
  });

  it("lets the request clean up, even if the logger throws at every level", async () => {
    const fail = () => {
      throw new Error("The disk is full.");
    };
    const released = gate();
    const handler = (request) => {
      request.context.addTeardownCallback(() => released.open("released"));
      return "ok";
    };
    const logger = { debug() {}, info: fail, warn: fail, error: fail };
    const server = await serve((app) => app.router.addGet("/", handler), { accessLog: true, logger });
    expect([await outcome(server.fetch("/")), await released]).toEqual([[200, "ok"], "released"]);
  });
});
