import * as web from "halyard";
import { setupCors } from "halyard/cors";
import { describe, expect, it } from "vitest";
import { onAllEngines, onSockets, outcome } from "../support/server.ts";

const ORIGIN = "https://app.example";
const PREFLIGHT_VARY = "Origin, Access-Control-Request-Method, Access-Control-Request-Headers";

const deny = () => new web.HTTPUnauthorized();
const from = (origin) => ({ headers: { origin } });
const preflight = (method, headers = {}) => ({
  method: "OPTIONS",
  headers: { origin: ORIGIN, "access-control-request-method": method, ...headers },
});

/** The status, `Vary` and the CORS headers without their prefix. */
async function cors(pending) {
  const response = await pending;
  await response.arrayBuffer();
  const pairs = [...response.headers].filter(([name]) => /^(access-control-|vary$)/.test(name));
  return {
    status: response.status,
    ...Object.fromEntries(pairs.map(([name, value]) => [name.replace("access-control-", ""), value])),
  };
}

onAllEngines("setupCors", (serve) => {
  const open = (options) =>
    serve((app) => {
      setupCors(app, { origins: [ORIGIN], ...options });
      app.router.addRoute("*", "/", (request) => request.method);
    });

  it("answers a preflight before all middlewares, with no OPTIONS route", async () => {
    const server = await serve((app) => {
      app.middlewares.push(deny);
      setupCors(app, { origins: ORIGIN, allowCredentials: true, maxAgeMs: 5500 });
      app.middlewares.unshift(deny);
      app.router.addPut("/", () => "put");
    });
    for (const path of ["/", "/missing"]) {
      const asked = preflight("PUT", { "access-control-request-headers": "Authorization,content-type" });
      expect(await cors(server.fetch(path, asked))).toEqual({
        status: 204,
        "allow-origin": ORIGIN,
        "allow-credentials": "true",
        "allow-methods": "PUT",
        "allow-headers": "authorization, content-type",
        "max-age": "5",
        vary: PREFLIGHT_VARY,
      });
    }
  });

  it.each([
    [preflight("PUT", { origin: "https://other.example" }), "This origin is not in origins."],
    [preflight("DELETE"), "DELETE is not in allowMethods."],
    [preflight("POST", { "access-control-request-headers": "x-a, x-b" }), "x-b is not in allowHeaders."],
    [preflight("P T"), "A method or header name is malformed."],
    [
      preflight("PUT", { "access-control-request-headers": "x-é-x" }),
      "A method or header name is malformed.",
    ],
  ])("refuses a preflight and says why (%#)", async (init, reason) => {
    const server = await open({ allowMethods: ["put"], allowHeaders: ["X-A"] });
    expect(await cors(server.fetch("/", init))).toEqual({ status: 403, vary: PREFLIGHT_VARY });
    expect(await (await server.fetch("/", init)).text()).toContain(reason);
  });

  it("leaves an OPTIONS request that is no preflight to its route", async () => {
    const server = await open();
    expect(await outcome(server.fetch("/", { method: "OPTIONS", ...from(ORIGIN) }))).toEqual([
      200,
      "OPTIONS",
    ]);
  });

  it("marks errors, misses and streams too", async () => {
    const server = await serve((app) => {
      setupCors(app, { origins: [ORIGIN], exposeHeaders: ["ETag", "X-Total"] });
      app.router.addGet("/401", () => "never", { middlewares: [deny] });
      app.router.addPost("/405", () => "never");
      app.router.addGet("/500", () => Promise.reject(new Error("broken")));
      app.router.addGet("/200", async (request) => {
        const response = new web.StreamResponse();
        await response.prepare(request);
        await response.write("streamed");
        return response;
      });
    });
    for (const status of [200, 401, 404, 405, 500]) {
      expect(await cors(server.fetch(`/${status}`, from(ORIGIN)))).toEqual({
        status,
        "allow-origin": ORIGIN,
        "expose-headers": "ETag, X-Total",
        vary: "Origin",
      });
    }
    expect(server.logger.takeErrors()).toHaveLength(1);
  });

  it("merges Vary, and grants nothing to others or through a shared exception", async () => {
    const shared = new web.HTTPGone({ headers: { vary: "Cookie", "access-control-allow-origin": "*" } });
    const server = await serve((app) => {
      setupCors(app, { origins: [ORIGIN] });
      app.router.addGet("/", () => shared);
    });
    const bare = { status: 410, vary: "Cookie, Origin" };
    expect(await cors(server.fetch("/", from(ORIGIN)))).toEqual({ ...bare, "allow-origin": ORIGIN });
    expect(await cors(server.fetch("/", from("https://other.example")))).toEqual(bare);
    expect(await cors(server.fetch("/"))).toEqual(bare);
  });

  it("gives everyone the same answer for a wildcard", async () => {
    const server = await open({ origins: "*" });
    for (const init of [from(ORIGIN), from("null"), {}])
      expect(await cors(server.fetch("/", init))).toEqual({ status: 200, "allow-origin": "*" });
  });

  it("matches whole origins and masks", async () => {
    const server = await open({
      origins: ["https://*.example.org", "capacitor://localhost", "http://[::1]:81"],
    });
    const good = [
      "https://a.example.org",
      "https://a.b.example.org",
      "capacitor://localhost",
      "http://[::1]:81",
    ];
    const bad = [
      ...["https://example.org", "https://.example.org", "https://notexample.org", "http://a.example.org"],
      ...["https://a.example.org:8443", "https://a.example.org.test", "https://x.test/.example.org"],
      ...["https://*.example.org", "null", ""],
    ];
    const allowed = [];
    for (const origin of [...good, ...bad])
      allowed.push((await cors(server.fetch("/", from(origin))))["allow-origin"]);
    expect(allowed).toEqual([...good, ...bad.map(() => undefined)]);
  });

  it("asks a function about well-formed origins only", async () => {
    const server = await open({ origins: async (_origin, request) => request.query.has("yes") });
    expect((await cors(server.fetch("/?yes", from(ORIGIN))))["allow-origin"]).toBe(ORIGIN);
    expect(await cors(server.fetch("/", from(ORIGIN)))).not.toHaveProperty("allow-origin");
    expect(await cors(server.fetch("/?yes", from("null")))).not.toHaveProperty("allow-origin");
  });

  it("covers a sub-app alone, ahead of its parent's middlewares", async () => {
    const server = await serve((app) => {
      const api = new web.Application();
      setupCors(api, { origins: [ORIGIN] });
      api.router.addPut("/note", () => "put");
      app.middlewares.push(deny);
      app.router.addDelete("/api/note", () => "the parent's");
      app.addSubapp("/api", api);
    });
    const granted = { "allow-origin": ORIGIN };
    expect(await cors(server.fetch("/api/note", preflight("PUT")))).toMatchObject({
      status: 204,
      ...granted,
    });
    expect(await cors(server.fetch("/api/x", from(ORIGIN)))).toMatchObject({ status: 401, ...granted });
    expect((await server.fetch("/api/note", preflight("DELETE"))).status).toBe(401);
    expect(await cors(server.fetch("/other", preflight("PUT")))).toEqual({ status: 401 });
  });

  it("lets the nearest policy decide", async () => {
    const server = await serve((app) => {
      setupCors(app, { origins: [ORIGIN], allowCredentials: true });
      for (const [prefix, origins] of [
        ["/public", "*"],
        ["/private", []],
      ]) {
        const sub = new web.Application();
        setupCors(sub, { origins });
        sub.router.addRoute("*", "/x", () => "x");
        app.addSubapp(prefix, sub);
      }
    });
    expect(await cors(server.fetch("/public/x", from(ORIGIN)))).toEqual({
      status: 200,
      "allow-origin": "*",
      vary: "Origin",
    });
    expect(await cors(server.fetch("/private/x", from(ORIGIN)))).toEqual({ status: 200, vary: "Origin" });
    for (const path of ["/x", "/missing"]) {
      const stranger = preflight("PUT", { origin: "https://other.example" });
      expect(await outcome(server.fetch(`/public${path}`, stranger))).toEqual([204, ""]);
      expect(await cors(server.fetch(`/private${path}`, preflight("PUT")))).toEqual({
        status: 403,
        vary: PREFLIGHT_VARY,
      });
    }
  });
});

onSockets("setupCors", (serve) => {
  it("leaves WebSockets alone", async () => {
    const server = await serve((app) => {
      setupCors(app, { origins: [ORIGIN] });
      app.router.addGet("/", async (request) => {
        const ws = new web.WebSocketResponse();
        await ws.prepare(request);
        return ws;
      });
    });
    expect((await server.socket("/", { origin: ORIGIN })).headers).not.toHaveProperty(
      "access-control-allow-origin",
    );
  });
});

describe("the options of setupCors", () => {
  it.each([
    [undefined, "needs origins"],
    [{ origins: "*", allowCredentials: true }, "every site act as your users"],
    [{ origins: [ORIGIN, "*"], allowCredentials: true }, "every site act as your users"],
    [{ origins: "https://example.org/" }, 'write it as "https://example.org"'],
    [{ origins: "https://*.Bücher.example:443/x" }, 'write it as "https://*.xn--bcher-kva.example"'],
    [{ origins: "example.org" }, "cannot be in origins"],
    [{ origins: "localhost:3000" }, "cannot be in origins"],
    [{ origins: "https://*" }, "cannot be in origins"],
    [{ origins: "https://a*.example.org" }, "cannot be in origins"],
    [{ origins: [undefined] }, "cannot be in origins"],
    [{ origins: /example/ }, "pass a function"],
    [{ origins: "null" }, "sandboxed frame"],
    [{ origins: ORIGIN, allowCredentials: "false" }, "true or false"],
    [{ origins: ORIGIN, allowHeaders: ["a, b"] }, "one name in each item"],
    [{ origins: ORIGIN, allowCredentials: true, exposeHeaders: "*" }, "List the headers"],
    [{ origins: ORIGIN, maxAgeMs: -1 }, "maxAgeMs must be"],
  ])("refuse %j", (options, message) => {
    expect(() => setupCors(new web.Application(), options)).toThrow(
      expect.objectContaining({ code: "HALYARD_INVALID_OPTION", message: expect.stringContaining(message) }),
    );
  });

  it("are given once to an application", () => {
    const app = new web.Application();
    setupCors(app, { origins: "*" });
    expect(() => setupCors(app, { origins: "*" })).toThrow("has a CORS policy already");
  });
});
