import Fastify from "fastify";
import { GREETING, HOST, nextTurn, PORT, ready, settings } from "../harness/child.js";

const params = { type: "object", properties: { id: { type: "integer" } } };
const user = { type: "object", properties: { id: { type: "integer" }, fields: { type: "string" } } };

const app = Fastify();
app.get("/", async () => GREETING);
app.get("/io", async () => {
  await nextTurn();
  return GREETING;
});
// Compiling schemas is most of Fastify's start-up, so that measure is taken without them.
const schemas =
  settings.schemas === false
    ? [{}, {}]
    : [{ schema: { params, response: { 200: user } } }, { schema: { params } }];
app.register(
  async (api) => {
    api.addHook("onRequest", async (request, reply) => {
      if (request.headers.authorization === undefined) return reply.code(401).send();
    });
    api.addHook("preHandler", async () => {});
    api.addHook("preHandler", async (_, reply) => {
      reply.header("x-api-version", "1");
    });
    api.get("/users/:id", schemas[0], async ({ params, query }) => ({ id: params.id, fields: query.fields }));
    api.post("/users/:id", schemas[1], async ({ params, query, body }) => ({
      id: params.id,
      fields: query.fields,
      body,
    }));
  },
  { prefix: "/api" },
);
if (settings.directory)
  app.register(import("@fastify/static"), { root: settings.directory, prefix: "/static/" });

await app.listen({ host: HOST, port: PORT });
ready();
