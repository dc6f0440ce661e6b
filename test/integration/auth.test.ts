import { join } from "node:path";
import * as web from "halyard";
import { PasswordAuthComponent } from "halyard/auth";
import { Component, startComponent, WebComponent } from "halyard/components";
import { expect, it, onTestFinished } from "vitest";
import { ANN, QUICK, servePasswords } from "../addons/auth/support/notes.ts";
import { serveOidc } from "../addons/auth/support/provider.ts";
import { visitor } from "../addons/session/visitor.ts";
import { openBrowser } from "../support/browser.ts";
import { tempFolder } from "../support/process.ts";
import { startRedis } from "../support/redis.ts";
import { recordingLogger, serveOn } from "../support/server.ts";

const servePage = (html) => serveOn("uws", (app) => app.router.addGet("/", () => web.htmlResponse(html)));

/** The first message of a WebSocket that the page opens, or else its close code. */
const socketIn = (page, url) =>
  page.evaluate(
    (url) =>
      new Promise((resolve) => {
        const socket = new WebSocket(url);
        socket.onmessage = ({ data }) => resolve(JSON.parse(data).username);
        socket.onclose = ({ code }) => resolve(code);
      }),
    url.replace("http", "ws"),
  );

async function submit(page) {
  const [response] = await Promise.all([page.waitForNavigation(), page.click("button")]);
  return response;
}

it("logs Chromium in by a form, and lets no other origin use the cookie", async () => {
  const form = `<form method="post" action="/auth/login?next=/notes"><input name="username" value="ann">
    <input name="password" value="${ANN.password}"><button>Log in</button></form>`;
  const { auth, server } = await servePasswords({}, (app) =>
    app.router.addGet("/", () => web.htmlResponse(form)),
  );
  await auth.createUser({ ...ANN, permissions: { notes: ["read", "write"] } });
  const page = await (await openBrowser()).newPage();
  await page.goto(server.url);
  expect(await (await submit(page)).json()).toMatchObject({ username: "ann" });
  expect(await page.evaluate(() => document.cookie)).toBe("");
  expect(await socketIn(page, `${server.url}/feed/notes`)).toBe("ann");

  // Another port is the same site, so the browser does send it the cookie.
  const foreign = await servePage(
    `<form method="post" action="${server.url}/notes"><button>Win</button></form>`,
  );
  await page.goto(foreign.url);
  expect(await socketIn(page, `${server.url}/feed/notes`)).toBe(1008);
  expect((await submit(page)).status()).toBe(403);
  await page.goto((await servePage(`<a href="${server.url}/notes"><button>Notes</button></a>`)).url);
  expect((await submit(page)).status()).toBe(200);
});

it("takes Chromium through a provider on another site, and back to the page", async () => {
  const { server } = await serveOidc((setup) => serveOn("uws", setup), { providerHost: "localhost" });
  const page = await (await openBrowser()).newPage();
  await page.goto(`${server.url}/auth/login?next=/notes`);
  await page.fill("input", "ann");
  const [response] = await Promise.all([page.waitForNavigation(), page.press("input", "Enter")]);
  expect([response.url(), await response.json()]).toMatchObject([`${server.url}/notes`, { username: "ann" }]);
});

it("keeps a component's logins in the Redis that its configuration names", async () => {
  const redis = await startRedis();
  const config = { database: join(tempFolder(), "users.db"), scrypt: QUICK, loginStore: redis.url };
  const components = {
    auth: { type: PasswordAuthComponent, config },
    web: { type: WebComponent, config: { port: 0 } },
  };
  const root = await startComponent(Component, { components }, { logger: recordingLogger() });
  onTestFinished(() => root.context.close());
  const ann = visitor((path, init) => fetch(`${root.components.get("web").sites[0].name}/auth${path}`, init));
  await ann("/register", { json: ANN });
  await ann("/login", { json: ANN });
  expect(await ann.status("/me")).toBe(200);
  await redis.call("FLUSHALL");
  expect(await ann.status("/me")).toBe(401);
});
