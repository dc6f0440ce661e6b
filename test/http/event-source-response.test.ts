import * as web from "halyard";
import { expect, it } from "vitest";
import { head } from "../support/raw-client.ts";
import { gate, onAllEngines, onSockets, outcome } from "../support/server.ts";

const events = (use, options) => (app) =>
  app.router.addGet("/", async (request) => {
    const response = new web.EventSourceResponse(options);
    await response.prepare(request);
    await use(response, request);
    return response;
  });

onAllEngines("EventSourceResponse", (serve) => {
  it("frames events, and keeps a user's line breaks inside the data", async () => {
    const server = await serve(
      events(async (response) => {
        await response.send("a\r\nevent: fake\rb", { event: "note", id: 0, retryMs: 500 });
        await response.sendJson({ a: 1 });
        expect(() => response.send("", { event: "a\nb" })).toThrow(/line break/);
      }),
    );
    const response = await server.fetch("/");
    expect(response.headers.get("content-type")).toBe("text/event-stream; charset=utf-8");
    expect(await response.text()).toBe(
      ':\n\nevent: note\nid: 0\nretry: 500\ndata: a\ndata: event: fake\ndata: b\n\ndata: {"a":1}\n\n',
    );
  });

  it("ends in good order at shutdown", async () => {
    const server = await serve(
      events((response) => response.wait()),
      { shutdownTimeoutMs: 60_000 },
    );
    const text = (await server.fetch("/")).text();
    await server.runner.cleanup();
    expect(await text).toBe(":\n\n");
  });

  it("answers HEAD without waiting", async () => {
    const ended = gate();
    const server = await serve(events((response) => response.wait().then(ended.open)));
    expect((await server.fetch("/", { method: "HEAD" })).status).toBe(200);
    await ended;
  });
});

onSockets("a quiet event stream", (serve) => {
  it("gets heartbeats until the client leaves", async () => {
    const ended = gate();
    const server = await serve(
      events((response, request) => response.wait().then(() => ended.open(request.signal.aborted)), {
        heartbeatMs: 10,
      }),
    );
    const client = await server.raw(head("GET /"));
    await client.until((text) => text.split(":\n\n").length > 3);
    client.socket.destroy();
    expect(await ended).toBe(true);
  });
});

onAllEngines("an event stream that a client's bad input has broken off", (serve) => {
  it("fails a later broadcast as a departure, which need not be awaited", async () => {
    const ended = gate();
    const server = await serve((app) =>
      app.router.addGet("/", async (request) => {
        const events = new web.EventSourceResponse();
        request.context.addTeardownCallback(() => {
          events.send("not awaited");
          return events.send("awaited").catch(ended.open);
        });
        await events.prepare(request);
        return request.query;
      }),
    );
    await expect(outcome(server.fetch("/?a=%"))).rejects.toThrow();
    expect(await ended).toBeInstanceOf(web.ClientDisconnectedError);
  });
});
