import * as web from "halyard";
import { inject } from "halyard/testing";
import { describe, expect, it } from "vitest";
import { outcome, SOCKET_ENGINES } from "../support/server.ts";
import { clientOf } from "../support/test-client.ts";

function routes(app) {
  app.router.addRoute("*", "/body", async (r) => [
    r.contentType,
    r.contentLength ?? "streamed",
    await r.text(),
  ]);
  app.router.addPost("/form", async (r) => [
    r.contentType,
    ...Array.from(await r.post(), ([name, value]) => `${name}=${value.filename ?? value}`),
  ]);
  app.router.addGet("/zip", () => {
    const response = web.textResponse("a".repeat(5000));
    response.enableCompression();
    return response;
  });
  app.router.addGet("/empty", () => new web.Response({ status: 204, headers: { "x-name": "写真" } }));
  app.router.addGet("/{rest:.*}", (r) => [r.pathQs, r.headers.get("x-name") ?? "nameless"]);
}

async function* pieces() {
  yield Buffer.from("a");
  yield Buffer.from("b");
}

describe.each([...SOCKET_ENGINES, "memory"])("a test request (%s)", (engine) => {
  function send(method, path, options) {
    if (engine === "memory") return inject(clientOf(routes).app, path, { method, ...options });
    return clientOf(routes, { engine }).request(method, path, options);
  }
  const json = async (...args) => (await send(...args)).json();

  it.each([
    [{ json: { a: "é" } }, ["application/json", 10, '{"a":"é"}']],
    [{ json: 0, headers: { "Content-Type": "application/x+json" } }, ["application/x+json", 1, "0"]],
    [{ body: "text" }, ["text/plain", 4, "text"]],
    [{ body: Buffer.from("bytes") }, ["application/octet-stream", 5, "bytes"]],
    [{ body: new Blob(["<a/>"], { type: "text/xml" }) }, ["text/xml", 4, "<a/>"]],
    [{}, ["application/octet-stream", 0, ""]],
  ])("sends %j", async (options, seen) => {
    expect(await json("POST", "/body", options)).toEqual(seen);
  });

  it("streams a body, and rejects with the stream's own error", async () => {
    expect((await json("DELETE", "/body", { body: pieces() })).slice(1)).toEqual(["streamed", "ab"]);
    const body = new ReadableStream({ pull: (controller) => controller.error(new Error("broken source")) });
    await expect(send("POST", "/body", { body })).rejects.toThrow("broken source");
  });

  it("sends a form urlencoded, or multipart once it has a file", async () => {
    const form = { a: [1, "x&y"], skipped: undefined };
    expect(await json("POST", "/form", { form })).toEqual([
      "application/x-www-form-urlencoded",
      "a=1",
      "a=x&y",
    ]);
    expect(await json("POST", "/form", { form: { a: 1, f: new File(["x"], "写真.png") } })).toEqual([
      "multipart/form-data",
      "a=1",
      "f=写真.png",
    ]);
  });

  it.each([
    ["/a%2Fb/../c", undefined, "/a%2Fb/../c"],
    ["/café menu#top", { q: "a b" }, "/caf%C3%A9%20menu?q=a+b"],
    ["//other.test/?a=1", { b: [2, 3] }, "//other.test/?a=1&b=2&b=3"],
  ])("sends the path %s as it is written", async (path, query, target) => {
    expect(await json("GET", path, { query, headers: { "x-name": "a写真b" } })).toEqual([target, "a写真b"]);
  });

  it.each(["gzip", "deflate", "br"])("undoes %s unless told not to", async (coding) => {
    const headers = { "accept-encoding": coding };
    const response = await send("GET", "/zip", { headers });
    expect([response.headers.get("content-encoding"), await response.text()]).toEqual([
      coding,
      "a".repeat(5000),
    ]);
    expect(
      (await (await send("GET", "/zip", { headers, autoDecompress: false })).text()).length,
    ).toBeLessThan(100);
    expect(await outcome(send("HEAD", "/zip", { headers }))).toEqual([200, ""]);
  });

  it("gives a fetch Response, also one without a body", async () => {
    const response = await send("GET", "/empty");
    expect(response).toBeInstanceOf(Response);
    expect(response).toMatchObject({ status: 204, statusText: "No Content", ok: true, body: null });
    expect(Buffer.from(response.headers.get("x-name"), "latin1").toString()).toBe("写真");
  });

  it.each([
    ["body", {}, "starts with a slash"],
    ["file:///body", {}, "starts with a slash"],
    ["/body", { json: 1, body: "2" }, "only one of"],
    ["/body", { body: { a: 1 } }, "as json or as form"],
    ["/body", { headers: { a: "1\r\nb: 2" } }, "line break"],
    ["/body", { signal: AbortSignal.abort(new Error("too late")) }, "too late"],
  ])("refuses %s with %j", async (path, options, message) => {
    await expect(send("POST", path, options)).rejects.toThrow(message);
  });
});
