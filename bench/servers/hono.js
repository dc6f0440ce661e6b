import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { GREETING, HOST, nextTurn, PORT, ready } from "../harness/child.js";

const api = new Hono();
api.use(async (c, next) => (c.req.header("authorization") === undefined ? c.body(null, 401) : await next()));
api.use(async (_, next) => await next());
api.use(async (c, next) => {
  c.header("x-api-version", "1");
  await next();
});
api.get("/users/:id", async (c) => c.json({ id: Number(c.req.param("id")), fields: c.req.query("fields") }));
api.post("/users/:id", async (c) =>
  c.json({ id: Number(c.req.param("id")), fields: c.req.query("fields"), body: await c.req.json() }),
);

const app = new Hono();
app.get("/", async (c) => c.text(GREETING));
app.get("/io", async (c) => {
  await nextTurn();
  return c.text(GREETING);
});
app.route("/api", api);
serve({ fetch: app.fetch, hostname: HOST, port: PORT }, () => ready());
