import * as web from "halyard";
import { expect, it } from "vitest";
import { onAllEngines, outcome } from "../support/server.ts";

onAllEngines("the limits of a request", (serve) => {
  it("let a router of your own read the body", async () => {
    class ByBody extends web.AbstractRouter {
      async resolve(request) {
        const { method } = await request.json();
        return { handler: async () => [method, await request.json()], params: {} };
      }
    }
    const server = await serve(() => {}, { router: new ByBody(), clientMaxSize: 20 });
    const call = (method) => server.fetch("/", { method: "POST", body: JSON.stringify({ method }) });
    expect(await (await call("add")).json()).toEqual(["add", { method: "add" }]);
    expect(await outcome(call("a".repeat(20)))).toEqual([413, expect.stringContaining("(20 bytes)")]);
  });

  it("are the sub-app's, also when the root's middleware reads the form first", async () => {
    const peek = (request, handler) => request.post().then(() => handler(request));
    const sub = new web.Application({ maxFormFields: 3 });
    sub.router.addPost("", async (request) => [(await request.post()).size]);
    const server = await serve((app) => app.addSubapp("/sub", sub), {
      maxFormFields: 1,
      middlewares: [peek],
    });
    const send = (form) => server.fetch("/sub", { method: "POST", body: new URLSearchParams(form) });
    expect(await outcome(send("a&b&c"))).toEqual([200, "[3]"]);
    expect(await outcome(send("a&b&c&d"))).toEqual([413, expect.stringContaining("(3)")]);
  });
});
