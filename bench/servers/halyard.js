import * as web from "../../dist/src/index.js";
import { GREETING, HOST, nextTurn, PORT, ready, settings } from "../harness/child.js";

const { engine = "uws", routes = 0, depth = 1, directory } = settings;

const authorize = async (request, handler) => {
  if (!request.headers.has("authorization")) throw new web.HTTPUnauthorized();
  return await handler(request);
};
const pass = async (request, handler) => await handler(request);
const version = async (request, handler) => {
  const response = await handler(request);
  response.headers.set("x-api-version", "1");
  return response;
};

// With a greater depth, the same path and the same middlewares are spread over more applications.
const api = new web.Application({ middlewares: [authorize, pass, version] });
for (let i = 0; i < routes; i++)
  api.router.addGet(i % 2 ? `/things${i}/{id}` : `/users/{id:int}/things${i}`, () => "");
api.router.addGet("/users/{id:int}", async ({ params, query }) => ({
  id: params.id,
  fields: query.get("fields"),
}));
api.router.addPost("/users/{id:int}", async (request) => ({
  id: request.params.id,
  fields: request.query.get("fields"),
  body: await request.json(),
}));
let mounted = api;
for (let level = 1; level < depth; level++) {
  const outer = new web.Application();
  outer.addSubapp("/", mounted);
  mounted = outer;
}

const app = new web.Application();
app.router.addGet("/", async () => GREETING);
app.router.addGet("/io", async () => {
  await nextTurn();
  return GREETING;
});
app.addSubapp("/api", mounted);
if (directory) app.router.addStatic("/static", directory);

const runner = new web.AppRunner(app);
await runner.setup();
await new web.TCPSite(runner, { host: HOST, port: PORT, engine }).start();
ready();
