import * as web from "halyard";
import { setupCors } from "halyard/cors";
import { expect, it } from "vitest";
import { openBrowser } from "../support/browser.ts";
import { onSockets } from "../support/server.ts";

/** What `fetch` gives the page: the status, the text and the headers that it may read, or "blocked". */
function fetchIn(page, url, init = {}) {
  return page.evaluate(
    ([url, init]) =>
      fetch(url, init).then(
        async (r) => [
          r.status,
          await r.text(),
          ...["x-total", "x-secret"].flatMap((h) => r.headers.get(h) ?? []),
        ],
        () => "blocked",
      ),
    [url, init],
  );
}

onSockets("CORS in Chromium", (serve) => {
  it("lets the listed origin do what the policy says, and no other", async () => {
    const site = () => serve((app) => app.router.addGet("/", () => web.htmlResponse("<title>Page</title>")));
    const [friend, stranger] = [await site(), await site()];
    const changes = [];
    const server = await serve((app) => {
      app.middlewares.push((request, handler) =>
        request.path === "/api/login" || request.cookies.has("user")
          ? handler(request)
          : new web.HTTPUnauthorized(),
      );
      const api = new web.Application();
      setupCors(api, {
        origins: [friend.url],
        allowCredentials: true,
        allowMethods: ["PUT"],
        exposeHeaders: ["x-total"],
      });
      api.router.addPost("/login", () =>
        web.textResponse("in", { headers: { "set-cookie": "user=a; Path=/" } }),
      );
      api.router.addRoute("*", "/note", async (request) => {
        changes.push(request.method);
        return web.textResponse(await request.text(), { headers: { "x-total": "1", "x-secret": "s" } });
      });
      api.router.addGet("/broken", () => Promise.reject(new Error("broken")));
      api.router.addGet("/events", async (request) => {
        const events = new web.EventSourceResponse();
        await events.prepare(request);
        await events.send("hello");
        return events;
      });
      app.addSubapp("/api", api);
    });
    const api = `${server.url}/api`;
    const credentials = "include";
    const headers = { "content-type": "application/json", authorization: "Bearer t" };
    const put = { method: "PUT", credentials, headers, body: "{}" };
    const page = await (await openBrowser()).newPage();

    await page.goto(friend.url);
    expect(await fetchIn(page, `${api}/note`, put)).toEqual([401, "401: Unauthorized"]);
    expect(await fetchIn(page, `${api}/login`, { method: "POST", credentials })).toEqual([200, "in"]);
    expect(await fetchIn(page, `${api}/note`, put)).toEqual([200, "{}", "1"]);
    expect(await fetchIn(page, `${api}/note`, { ...put, method: "DELETE" })).toBe("blocked");
    expect(await fetchIn(page, `${api}/missing`, { credentials })).toEqual([404, "404: Not Found"]);
    expect((await fetchIn(page, `${api}/broken`, { credentials }))[0]).toBe(500);
    expect(server.logger.takeErrors()).toHaveLength(1);
    const firstEvent = (url) =>
      new Promise((resolve) => {
        const source = new EventSource(url, { withCredentials: true });
        source.onmessage = source.onerror = (event) => resolve(event.data);
      });
    expect(await page.evaluate(firstEvent, `${api}/events`)).toBe("hello");

    await page.goto(stranger.url);
    expect(await fetchIn(page, `${api}/note`, put)).toBe("blocked");
    expect(await fetchIn(page, `${api}/missing`, { credentials })).toBe("blocked");
    expect(changes).toEqual(["PUT"]);
  });
});
