import { setTimeout as sleep } from "node:timers/promises";
import * as web from "halyard";
import { describe, expect, it } from "vitest";
import { onAllEngines, onSockets, outcome } from "../support/server.ts";

const NAME = new web.Key("name");

function named(name, paths = [], options = {}) {
  const app = new web.Application(options);
  app.state.set(NAME, name);
  for (const path of paths) app.router.addGet(path, (request) => `${request.app.state.get(NAME)} ${path}`);
  return app;
}

/** Answers a miss with the name of the application that it has reached. */
const claim = (request, handler) =>
  handler(request).catch((error) => `${request.app.state.get(NAME)} ${error.status}`);
const texts = (server, ...paths) => Promise.all(paths.map(async (path) => (await server.fetch(path)).text()));

onAllEngines("sub-apps", (serve) => {
  it.each([
    ["api", "apiary"],
    ["apiary", "api"],
  ])("at /%s and /%s each get their own", async (...names) => {
    const server = await serve((app) =>
      names.map((name) => app.addSubapp(`/${name}`, named(name, ["", "/", "/x"]))),
    );
    expect(await texts(server, "/api", "/api/", "/api/x", "/apiary/x", "/apix")).toEqual([
      "api ",
      "api /",
      "api /x",
      "apiary /x",
      "404: Not Found",
    ]);
  });

  it.each([false, true])(
    "run their middlewares root first, each with its own app before and after (throws: %s)",
    async (throws) => {
      const trail = [];
      const note = (request, what) => trail.push(`${what} ${request.configDict.get(NAME)}`);
      const tracing = (label) => async (request, handler) => {
        note(request, `>${label}`);
        await sleep(1);
        return handler(request).finally(() => note(request, `<${label}`));
      };
      const server = await serve((root) => {
        const [middle, leaf] = [named("middle"), named("leaf")];
        root.state.set(NAME, "root");
        for (const [i, app] of [root, middle, leaf].entries()) {
          app.middlewares.push(tracing(i));
          app.onResponsePrepare.connect((request) => note(request, "prepare"));
        }
        const handler = async (request) =>
          note(request, "handler") && throws ? new web.HTTPConflict() : "ok";
        leaf.router.addGet("/", handler, { middlewares: [tracing("route")] });
        root.addSubapp("/a", middle);
        middle.addSubapp("/b", leaf);
      });
      expect((await server.fetch("/a/b/")).status).toBe(throws ? 409 : 200);
      expect(trail.join(", ")).toBe(
        ">0 root, >1 middle, >2 leaf, >route leaf, handler leaf, <route leaf, <2 leaf, <1 middle, <0 root, prepare root, prepare middle, prepare leaf",
      );
    },
  );

  it("mount at the root and under variables, and read their parents' state and limits", async () => {
    const key = new web.Key("inherited");
    const server = await serve(
      (app) => {
        const tenant = new web.Application();
        tenant.router.addGet(
          "/u/{id:int}",
          (r) => [
            r.params,
            r.configDict.require(key),
            r.app.state.has(key),
            r.clientMaxSize,
            r.urlFor("user", { id: 2 }),
            r.urlFor("home"),
          ],
          { name: "user" },
        );
        app.state.set(key, "from the root");
        app.router.addGet("/", () => "home", { name: "home" });
        app.addSubapp("/", named("one", ["/one"]));
        app.addSubapp("/", named("two", ["/two"]));
        app.addSubapp("/t/{tenant}", tenant);
      },
      { clientMaxSize: 5 },
    );
    expect(await texts(server, "/", "/one", "/two")).toEqual(["home", "one /one", "two /two"]);
    expect(await (await server.fetch("/t/a%20b/u/1")).json()).toEqual([
      { tenant: "a b", id: 1 },
      "from the root",
      false,
      5,
      "/t/a%20b/u/2",
      "/",
    ]);
  });

  it("see the misses under their prefix", async () => {
    const server = await serve((app) => {
      const outer = named("outer", ["/in/outer"], { middlewares: [claim] });
      outer.addSubapp("/in", named("inner", ["/x"], { middlewares: [claim] }));
      app.addSubapp("/out", outer);
    });
    expect(await texts(server, "/out/no", "/out/in/no", "/out/in/%zz", "/out/in/outer", "/no")).toEqual([
      "outer 404",
      "inner 404",
      "inner 400",
      "outer /in/outer",
      "404: Not Found",
    ]);
    expect(await outcome(server.fetch("/out/in/x", { method: "PUT" }))).toEqual([200, "inner 405"]);
    expect(await outcome(server.fetch("/out/in/outer", { method: "PUT" }))).toEqual([200, "outer 405"]);
  });

  it("still answer when onResponsePrepare fails", async () => {
    const server = await serve((app) => {
      app.router.addGet("/", () => "ok");
      app.onResponsePrepare.connect(() => Promise.reject(new Error("broken")));
    });
    expect((await server.fetch("/")).status).toBe(500);
    expect(server.logger.takeErrors()).toHaveLength(2);
  });
});

onSockets("addDomain", (serve) => {
  it.each([
    ["EXAMPLE.org:8080", "/", "exact /"],
    ["example.org.", "/", "exact /"],
    ["example.org:9", "/", "port /"],
    ["a.b.example.org", "/", "mask /"],
    ["www.example.org", "/", "www /"],
    ["xn--bcher-kva.example", "/", "idn /"],
    ["notexample.org", "/", "main"],
    ["example.org", "/only-main", "exact 404"],
  ])("sends %s%s to %s", async (host, path, text) => {
    const server = await serve((app) => {
      app.router.addGet("/", () => "main");
      app.router.addGet("/only-main", () => "main");
      const rules = {
        mask: "*.example.org",
        exact: "example.org",
        www: "www.example.org",
        port: "example.org:9",
        idn: "bücher.example",
      };
      for (const [name, rule] of Object.entries(rules))
        app.addDomain(rule, named(name, ["/"], { middlewares: [claim] }));
    });
    expect((await (await server.raw(`GET ${path} HTTP/1.1\r\nHost: ${host}\r\n\r\n`)).response()).text).toBe(
      text,
    );
  });
});

describe("mounting", () => {
  it("refuses what cannot work", () => {
    const [app, sub] = [named("app"), named("sub", ["/{id}"])];
    expect(() => app.addSubapp("/{id}", sub)).toThrow("{id} stands in it twice");
    expect(() => app.addSubapp("/{p:path}", sub)).toThrow("cannot match a slash");
    expect(() => app.addDomain("https://example.org", sub)).toThrow("no scheme");
    app.addSubapp("/a", sub);
    expect(() => app.addSubapp("/b", sub)).toThrow("mounted once");
    expect(() => sub.addSubapp("/b", app)).toThrow("not in itself");
  });
});
