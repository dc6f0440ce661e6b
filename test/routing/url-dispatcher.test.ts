import * as web from "halyard";
import { describe, expect, it } from "vitest";
import { onAllEngines, outcome } from "../support/server.ts";

/** Each path answers with itself and its params. */
const routes =
  (...paths) =>
  (app) => {
    for (const path of paths) app.router.addGet(path, (request) => [path, request.params]);
  };
const found = async (server, path) => {
  const response = await server.fetch(path);
  return response.ok ? response.json() : response.status;
};
const UUID = "123e4567-e89b-12d3-a456-426614174000";

onAllEngines("UrlDispatcher", (serve) => {
  it.each([
    ["/f/{id}/meta", "/f/a%2Fb/meta", { id: "a/b" }],
    ["/f/{id}/meta", "/f/a%252Fb/meta", { id: "a%2Fb" }],
    ["/f/{id}/meta", "/f//meta", 404],
    ["/café menu/{n}", "/caf%C3%A9%20menu/1", { n: "1" }],
    ["/100%", "/100%25", {}],
    ["/a", "/%61", {}],
    ["/a", "/a/", 404],
    ["/a/b", "/a%2Fb", 404],
    ["/{n:int}/{x:float}", "/007/1.5", { n: 7, x: 1.5 }],
    ["/{n:int}", "/99999999999999999999", 404],
    ["/{n:int}", "/1x", 404],
    ["/{id:uuid}", `/${UUID.toUpperCase()}`, { id: UUID }],
    ["/{year:\\d{4}}-{month:\\d{2}}", "/2026-01", { year: "2026", month: "01" }],
    ["/{kind:(a|b)|c}", "/ax", 404],
    ["/{name}.{ext}", "/a.tar.gz", { name: "a.tar", ext: "gz" }],
    ["/{id:[^/]+}", "/a%2Fb%0A", { id: "a/b\n" }],
    ["/s/{tail:.*}", "/s/", { tail: "" }],
    ["/s/{tail:.*}", "/s", 404],
    ["/s/{tail:.*}", "/s/a//b%20c", { tail: "a//b c" }],
    ["/{p:path}/edit/{n:int}", "/a/b/edit/3", { p: "a/b", n: 3 }],
    ["/{p:path}/edit", "/a%2Fedit", 404],
  ])("matches %s against %s", async (pattern, path, params) => {
    expect(await found(await serve(routes(pattern)), path)).toEqual(params === 404 ? 404 : [pattern, params]);
  });

  it("prefers a fixed segment from left to right, then the earlier route, and a span last", async () => {
    const server = await serve(
      routes("/{tail:.*}", "/{p:path}/edit", "/{a:int}/{b}", "/{a}/{b}", "/{a}/x", "/u/{b}", "/u/me/{c}"),
    );
    const winners = await Promise.all(
      ["/u/x", "/1/x", "/1/y", "/v/y", "/u/me", "/a/b/edit", "/a/b/c"].map(
        async (path) => (await found(server, path))[0],
      ),
    );
    expect(winners).toEqual([
      "/u/{b}",
      "/{a}/x",
      "/{a:int}/{b}",
      "/{a}/{b}",
      "/u/{b}",
      "/{p:path}/edit",
      "/{tail:.*}",
    ]);
  });

  it("keeps searching after a method mismatch, then gives 405; misses pass the middlewares", async () => {
    const seen = [];
    const watch = (request, handler) =>
      handler(request).finally(() => seen.push(request.matchInfo.httpException?.status));
    const server = await serve(
      (app) => {
        app.router.addGet("/u/me", () => "me");
        app.router.addRoute("delete", "/u/{id}", () => "deleted");
        app.router.addRoute("*", "/any", (request) => request.method);
      },
      { middlewares: [watch] },
    );
    expect(await outcome(server.fetch("/u/me", { method: "DELETE" }))).toEqual([200, "deleted"]);
    expect(await outcome(server.fetch("/any", { method: "PATCH" }))).toEqual([200, "PATCH"]);
    const refused = await server.fetch("/u/me", { method: "PUT" });
    expect([refused.status, refused.headers.get("allow")]).toEqual([405, "DELETE, GET, HEAD"]);
    expect(await outcome(server.fetch("/nope"))).toEqual([404, "404: Not Found"]);
    expect(seen).toEqual([undefined, undefined, 405, 404]);
  });

  it("takes views, route tables and converters", async () => {
    class Item extends web.View {
      get() {
        return `get ${this.request.params.id}`;
      }
      async put() {
        return this.request.text();
      }
    }
    const table = new web.RouteTableDef();
    table.view("/items/{id}", Item);
    table.get(
      "/day/{day:date}",
      (request) => `${request.params.day.getUTCDay()} ${request.urlFor("day", request.params)}`,
      { name: "day" },
    );
    const server = await serve((app) => {
      const parse = (text) => (Number.isNaN(Date.parse(text)) ? undefined : new Date(text));
      app.router.addConverter("date", {
        regex: /\d{4}-\d\d-\d\d/,
        parse,
        format: (date) => date.toISOString().slice(0, 10),
      });
      app.addRoutes([...table, web.delete("/x", () => "gone"), web.route("PURGE", "/x", () => "purged")]);
    });
    expect(await outcome(server.fetch("/items/1"))).toEqual([200, "get 1"]);
    expect(await outcome(server.fetch("/items/1", { method: "PUT", body: "b" }))).toEqual([200, "b"]);
    expect((await server.fetch("/items/1", { method: "POST" })).headers.get("allow")).toBe("GET, HEAD, PUT");
    expect(await outcome(server.fetch("/day/2026-12-20"))).toEqual([200, "0 /day/2026-12-20"]);
    expect((await server.fetch("/day/2026-13-45")).status).toBe(404);
    expect(await outcome(server.fetch("/x", { method: "PURGE" }))).toEqual([200, "purged"]);
  });

  it("asks a custom resource when no route matches", async () => {
    class Shouting extends web.AbstractResource {
      canonical = "/{LOUD}";
      async resolve({ path, method }) {
        if (path !== path.toUpperCase()) return undefined;
        return method === "GET"
          ? { match: { handler: (r) => r.params.word, params: { word: path } } }
          : { allowedMethods: ["GET"] };
      }
      urlFor({ word }) {
        return `/${word.toUpperCase()}`;
      }
    }
    const server = await serve((app) => {
      app.router.registerResource(new Shouting({ name: "loud" }));
      app.router.addGet("/A", (request) => request.urlFor("loud", { word: "b" }));
    });
    expect(await outcome(server.fetch("/A"))).toEqual([200, "/B"]);
    expect(await outcome(server.fetch("/B"))).toEqual([200, "/B"]);
    expect([(await server.fetch("/B", { method: "POST" })).status, await found(server, "/b")]).toEqual([
      405, 404,
    ]);
  });

  it.each([false, true])(
    "gives way to a router of your own, at the root or in a sub-app (async: %s)",
    async (async) => {
      class ByHeader extends web.AbstractRouter {
        resolve(request) {
          const op = request.headers.get("x-op");
          const match = {
            handler: (r) => [r.params, r.app.router === this],
            params: { op },
            httpException: op ? undefined : new web.HTTPGone(),
          };
          return async ? Promise.resolve(match) : match;
        }
      }
      const init = { headers: { "x-op": "sum" } };
      const root = await serve(() => {}, { router: new ByHeader() });
      expect(await (await root.fetch("/", init)).json()).toEqual([{ op: "sum" }, true]);
      const nested = await serve((app) => {
        routes("/{tail:.*}")(app);
        app.addSubapp("/rpc/{v:int}", new web.Application({ router: new ByHeader() }));
      });
      expect(await (await nested.fetch("/rpc/2/a", init)).json()).toEqual([{ v: 2, op: "sum" }, true]);
      expect([
        await found(root, "/"),
        await found(nested, "/rpc/2"),
        (await found(nested, "/rpc/x"))[0],
      ]).toEqual([410, 410, "/{tail:.*}"]);
    },
  );
});

describe("registering routes", () => {
  const handler = () => "";

  it.each([
    ["/users/:id", "write {id} in place of :id"],
    ["/users/<id>", "write {id} in place of <id>"],
    ["/users/<int:id>", "write {id:int} in place of <int:id>"],
    ["/users/<id:int>", "write {id:int} in place of <id:int>"],
    ["/files/*", "write {tail:.*}"],
    ["users", "must start with a slash"],
    ["/{id", "has no }"],
    ["/{}", "write a variable as"],
    ["/{id:integer}", 'no converter "integer"'],
    ["/{id:(}", "Invalid regular expression"],
    ["/{a}/{a}", "twice"],
    ["/{a}{b}", "some text between"],
    ["/a?b=1", "no query"],
  ])("refuses %s with the fix", (path, advice) => {
    const attempt = () => new web.Application().router.addGet(path, handler);
    expect(attempt).toThrow(
      expect.objectContaining({ code: "HALYARD_ROUTE_PATTERN", message: expect.stringContaining(advice) }),
    );
  });

  it("refuses a second handler, a taken name and a missing handler", () => {
    const { router } = new web.Application();
    router.addGet("/a", handler, { name: "a" });
    router.addPost("/a", handler, { name: "a" });
    expect(() => router.addGet("/a", handler, { name: "other" })).toThrow("GET /a has a handler already");
    expect(() => router.addGet("/b", handler, { name: "a" })).toThrow('The name "a" is taken by /a');
    expect(() => router.addGet("/c")).toThrow("must be a function");
    expect(() => router.get("b")).toThrow('No route is named "b"');
  });

  it("shows its table, through sub-apps", () => {
    const [app, api] = [new web.Application(), new web.Application()];
    const resource = api.router.addResource("/users/{id:int}", { name: "user" });
    resource.addRoute("GET", handler);
    api.router.addPut("/users/{id:int}", handler);
    app.router.addGet("/", handler);
    app.addSubapp("/api/", api);
    expect(app.router.routes().map(String)).toEqual(["GET /"]);
    expect(app.router.routes({ nested: true }).map(String)).toEqual([
      "GET /",
      "GET /api/users/{id:int}",
      "PUT /api/users/{id:int}",
    ]);
    expect([resource.size, resource.canonical, [...api.router.namedResources().keys()]]).toEqual([
      2,
      "/api/users/{id}",
      ["user"],
    ]);
    expect(resource.variables).toEqual([{ name: "id", converter: "int", regex: "\\d+" }]);
    expect(
      api.router.get("user").urlFor({ id: 7 }, { query: { full: "1", t: ["a b", 2] }, fragment: "x y" }),
    ).toBe("/api/users/7?full=1&t=a+b&t=2#x%20y");
  });

  it.each([
    ["/café menu/{n}", { n: "a/b?c#%" }, "/caf%C3%A9%20menu/a%2Fb%3Fc%23%25"],
    ["/{tail:.*}", { tail: "/example.org/a b" }, "/%2Fexample.org/a%20b"],
    ["/{x:float}", { x: 1.5e-7 }, "/0.00000015"],
    ["/{n:int}", { n: "7" }, "/7"],
    ["/{n}", {}, /give a value for \{n\}/],
    ["/{n}", { n: "" }, /would not route back/],
    ["/{n}", { n: ".." }, /clients remove/],
    ["/{n}", { n: "\ud800" }, /not valid Unicode/],
    ["/{n:int}", { n: "x" }, /would not route back/],
    ["/{a}-{b}", { a: "x", b: "y-z" }, /would not route back/],
  ])("builds %s from %j", (path, params, expected) => {
    const build = () => new web.Application().router.addResource(path).urlFor(params);
    if (typeof expected === "string") expect(build()).toBe(expected);
    else expect(build).toThrow(expected);
  });
});
