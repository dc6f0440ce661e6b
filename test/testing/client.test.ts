import { once } from "node:events";
import * as web from "halyard";
import { TestClient, TestServer } from "halyard/testing";
import { describe, expect, it, onTestFinished } from "vitest";
import { createCertificate } from "../support/certificate.ts";
import { gate, outcome, SOCKET_ENGINES } from "../support/server.ts";
import { clientOf } from "../support/test-client.ts";

const text = async (pending) => (await pending).text();

function routes(app) {
  app.router.addRoute("*", "/", async (request) => ({
    method: request.method,
    url: request.url.href,
    body: await request.text(),
    headers: Object.fromEntries(request.headers),
  }));
  app.router.addRoute("*", "/go/{status:int}", ({ params, query }) => {
    const headers = { location: query.get("to") ?? "/", "set-cookie": "hop=1; Path=/" };
    return new web.Response({ status: params.status, headers });
  });
  app.router.addGet("/loop", () => new web.HTTPFound("/loop"));
}

const seen = async (pending) => (await pending).json();

describe.each(SOCKET_ENGINES)("TestClient (%s)", (engine) => {
  const open = (setup = routes, options = {}) => clientOf(setup, { engine, ...options });

  it("starts the application at the first request and stops it when disposed", async () => {
    const events = [];
    const app = new web.Application();
    app.onStartup.connect(() => events.push("start"));
    app.onCleanup.connect(() => events.push("stop"));
    let url;
    {
      await using client = new TestClient(app, { engine });
      expect((await Promise.all([client.get("/"), client.get("/")])).map(({ status }) => status)).toEqual([
        404, 404,
      ]);
      expect([events, client.server.engine]).toEqual([["start"], engine]);
      url = client.makeUrl("/");
    }
    expect(events).toEqual(["start", "stop"]);
    await expect(fetch(url)).rejects.toThrow();
  });

  it("has a method for each verb, and default headers that a request can replace", async () => {
    const client = open(routes, { headers: { "x-a": "1", "x-b": "1" } });
    for (const verb of ["get", "post", "put", "patch", "delete", "options"]) {
      expect(await seen(client[verb]("/", { headers: { "X-B": "2" } }))).toMatchObject({
        method: verb.toUpperCase(),
        headers: { "x-a": "1", "x-b": "2" },
      });
    }
    expect(await outcome(client.head("/"))).toEqual([200, ""]);
  });

  it.each([
    [301, "POST", "GET", ""],
    [302, "PUT", "PUT", "data"],
    [303, "PUT", "GET", ""],
    [307, "POST", "POST", "data"],
    [308, "POST", "POST", "data"],
  ])("follows %i after %s with %s, and with the cookie it set", async (status, first, method, body) => {
    const client = open();
    const response = await client.request(first, `/go/${status}`, { body: "data" });
    expect(response).toMatchObject({ redirected: true, url: `${client.server.url}/`, history: [{ status }] });
    expect(await response.json()).toMatchObject({ method, body, headers: { cookie: "hop=1" } });
  });

  it("gives the redirect itself when told to, or when its server cannot serve the location", async () => {
    const client = open();
    expect((await client.get("/go/302", { allowRedirects: false })).headers.get("location")).toBe("/");
    for (const to of ["https://login.test/", "app://done"])
      expect((await client.get("/go/302", { query: { to } })).status).toBe(302);
    await expect(client.get("https://login.test/")).rejects.toThrow("which speaks http");
  });

  it("stops at a redirect loop, and at a stream that it would have to send twice", async () => {
    const client = open();
    await expect(client.get("/loop", { maxRedirects: 3 })).rejects.toThrow("more than 3 times");
    await expect(client.post("/go/307", { body: new Blob(["x"]).stream() })).rejects.toThrow("was a stream");
  });

  it("keeps credentials from another origin that it is redirected to", async () => {
    const headers = { authorization: "secret", cookie: "a=1", host: "first.test" };
    const got = await seen(open().get("/go/302?to=http://second.test/", { headers }));
    expect(got.headers).toEqual({ host: "second.test", connection: "keep-alive" });
  });

  it("reaches domain sub-apps by name, each with its own cookies", async () => {
    const client = open((app) => {
      for (const name of ["a", "b"]) {
        const site = new web.Application();
        site.router.addGet("/", ({ cookies }) => {
          const response = web.textResponse(`${name}:${cookies.get("from")}`);
          response.setCookie("from", name);
          return response;
        });
        app.addDomain(`${name}.test`, site);
      }
    });
    expect(await text(client.get("http://a.test/"))).toBe("a:undefined");
    expect(await text(client.get("http://b.test/"))).toBe("b:undefined");
    expect(await text(client.get("/", { headers: { host: "a.test" } }))).toBe("a:a");
  });

  it("connects to another server only when its resolver says so", async () => {
    const { server: other } = await open((app) => app.router.addGet("/", () => "other")).start();
    const own = (app) => app.router.addGet("/", () => "own");
    expect(await text(open(own).get(other.url))).toBe("own");
    const calls = [];
    const resolver = {
      resolve: async (host, port) => (calls.push([host, port]), host === "other.test" ? [other] : []),
      close: () => void calls.push("close"),
    };
    const client = open(own, { resolver });
    expect(await text(client.get("http://other.test/"))).toBe("other");
    expect(await text(client.get("http://else.test:81/"))).toBe("own");
    await client.close();
    expect(calls).toEqual([["other.test", 80], ["else.test", 81], "close"]);
    await expect(client.get("/")).rejects.toThrow("is closed");
  });

  it("speaks TLS to its own server under any name, and checks the certificate of another", async () => {
    const tls = await createCertificate();
    const client = open(routes, { tls });
    expect((await seen(client.get("https://shop.test/"))).url).toBe("https://shop.test/");
    const resolver = { resolve: () => [client.server] };
    await expect(open(routes, { resolver }).get("https://localhost/")).rejects.toThrow("self-signed");
    const trusting = open(routes, { resolver, ca: tls.cert });
    expect((await trusting.get("https://localhost/")).status).toBe(200);
    await expect(trusting.get("https://shop.test/")).rejects.toThrow("does not match");
  });

  it.each([
    ["its signal aborts", ({ leaving }) => leaving.abort()],
    ["the body is cancelled", ({ reader }) => reader.cancel()],
    ["it closes", ({ client }) => client.close()],
  ])("streams a compressed response, and leaves when %s", async (_, leave) => {
    const left = gate();
    const client = open((app) =>
      app.router.addGet("/", async (request) => {
        const response = new web.StreamResponse();
        response.enableCompression();
        await response.prepare(request);
        const aborted = once(request.signal, "abort");
        await response.write("first");
        left.open(await aborted);
        return response;
      }),
    );
    const leaving = new AbortController();
    const response = await client.get("/", {
      signal: leaving.signal,
      headers: { "accept-encoding": "gzip" },
    });
    const reader = response.body.getReader();
    expect(String((await reader.read()).value)).toBe("first");
    await leave({ leaving, reader, client });
    await left;
  });

  it("gets the refusal of a body that it is still sending", async () => {
    expect((await open().post("/", { body: Buffer.alloc(8 << 20) })).status).toBe(413);
  });

  it("shares a running server with other clients, and leaves it running", async () => {
    const app = new web.Application();
    routes(app);
    await using server = await new TestServer(app, { engine }).start();
    const [first, second] = [new TestClient(server), new TestClient(server)];
    onTestFinished(() => second.close());
    await first.get("/go/302");
    await first.close();
    expect((await seen(second.get("/"))).headers.cookie).toBeUndefined();
  });

  it("undoes start-up when its port is busy", async () => {
    const { port } = (await open().start()).server;
    const cleaned = gate();
    const client = open((app) => app.onCleanup.connect(cleaned.open), { port });
    await expect(client.start()).rejects.toMatchObject({ code: "EADDRINUSE" });
    expect(await cleaned).toBe(client.app);
  });
});
