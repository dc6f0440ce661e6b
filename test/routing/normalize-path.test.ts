import * as web from "halyard";
import { expect, it } from "vitest";
import { tempFolder } from "../support/process.ts";
import { head } from "../support/raw-client.ts";
import { onSockets } from "../support/server.ts";

onSockets("normalizePathMiddleware", (serve) => {
  /** Gives a function from a request line to its `Location`, or its status if it has none. */
  async function normalizing(options, setup) {
    const server = await serve(setup, { middlewares: [web.normalizePathMiddleware(options)] });
    return async (line) => {
      const { status, headers } = await (await server.raw(head(line))).response();
      return headers.location === undefined ? status : `${status} ${headers.location}`;
    };
  }

  function routes(app) {
    app.router.addPost("/d/{name}/", () => "posted");
    for (const path of ["/", "/a/b", "/a/c/", "/both", "/both/"]) app.router.addGet(path, () => path);
    app.router.addGet("/gone", () => new web.HTTPNotFound());
    app.router.addGet("/gone/", () => "here");
  }

  it.each([
    [undefined, "POST /d/a%2Fb?x=1", "308 /d/a%2Fb/?x=1"],
    [undefined, "GET /d/a", 404],
    [undefined, "GET //a///b?q=%2F//", "308 /a/b?q=%2F//"],
    [undefined, "GET /a//c", "308 /a/c/"],
    [undefined, "GET /a/b/", 404],
    [undefined, "GET /both", 200],
    [undefined, "GET /gone", 404],
    [undefined, "GET /a//%zz", 400],
    [{ removeSlash: true }, "GET /a//b//", "308 /a/b"],
    [{ removeSlash: true }, "GET /a/c", 404],
    [{ removeSlash: true }, "POST /", 405],
    [{ mergeSlashes: false }, "GET /a//b", 404],
    [{ appendSlash: false }, "GET /a/c", 404],
    [{ redirectClass: web.HTTPMovedPermanently }, "GET /a/c", "301 /a/c/"],
  ])("with %j answers %s with %s", async (options, line, expected) => {
    expect(await (await normalizing(options, routes))(line)).toBe(expected);
  });

  it.each([true, false])("never redirects to another host (mergeSlashes: %s)", async (mergeSlashes) => {
    const ask = await normalizing({ mergeSlashes }, (app) => app.router.addGet("/{tail:.*}/", () => "found"));
    expect(await ask("GET //example.com")).toBe("308 /example.com/");
    expect(await ask("GET /\\example.com")).toBe("308 /%5Cexample.com/");
    expect(await ask("GET /%2Fexample.com")).toBe("308 /%2Fexample.com/");
  });

  it("finds routes in sub-apps, and under a static prefix where no file has the name", async () => {
    const ask = await normalizing({}, (app) => {
      const api = new web.Application();
      routes(api);
      app.addSubapp("/api", api);
      app.router.addStatic("/", tempFolder({ "d/a.txt": "a" }));
    });
    expect(await ask("GET /api/a/c")).toBe("308 /api/a/c/");
    expect(await ask("POST /api/d/a")).toBe("308 /api/d/a/");
    expect(await ask("GET /d//a.txt")).toBe("308 /d/a.txt");
    expect(await ask("GET /d/a.txt")).toBe(200);
    expect(await ask("GET /d/nope")).toBe(404);
  });
});

it("refuses to both append and remove the slash", () => {
  expect(() => web.normalizePathMiddleware({ appendSlash: true, removeSlash: true })).toThrow("not both");
});
