import { mkdirSync } from "node:fs";
import * as web from "halyard";
import { PasswordAuth } from "halyard/auth";
import { setupOpenApi } from "halyard/openapi";
import { renderTemplate, setupTemplates } from "halyard/templates";
import { createAdmin } from "./admin.ts";
import { createApi } from "./api.ts";
import { NoteStore, STORE } from "./store.ts";

export function createApp({ folder, adminToken }: { folder: string; adminToken: string }): web.Application {
  mkdirSync(folder, { recursive: true });
  const app = new web.Application({ clientMaxSize: 16 * 1024 });
  const auth = new PasswordAuth({
    database: `${folder}/users.db`,
    defaultPermissions: { notes: ["read", "write"] },
  });

  app.cleanupCtx.push(async function* () {
    const store = new NoteStore(`${folder}/notes.db`);
    app.state.set(STORE, store);
    yield; // until the last request has been answered
    store.close();
  });

  app.addSubapp("/auth", auth.app);
  app.addSubapp("/notes", createApi(auth));
  app.addSubapp("/admin", createAdmin(adminToken));

  app.router.addGet("/", (request) => renderTemplate(request, "index.html"));
  app.router.addStatic("/static", new URL("static", import.meta.url), {
    name: "static",
    appendVersion: true,
  });
  app.router.addGet("/feed", async (request) => {
    const { ws } = await auth.websocketAuth(request, { notes: ["read"] });
    await ws.subscribe("notes");
    await ws.sendJson({ type: "all", notes: app.state.require(STORE).all() });
    for await (const _ of ws); // the page sends nothing
    return ws;
  });

  setupTemplates(app, { directory: new URL("templates", import.meta.url) });
  setupOpenApi(app, {
    title: "Notes",
    version: "1.0.0",
    description: "Log in first: with `POST /auth/login` below, or on [the front page](/).",
  });
  return app;
}
