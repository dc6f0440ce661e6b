import HyperExpress from "hyper-express";
import { GREETING, HOST, nextTurn, PORT, ready } from "../harness/child.js";

// An async middleware moves on by resolving.
const api = new HyperExpress.Router();
api.use(async (req, res) => {
  if (req.headers.authorization === undefined) res.status(401).send();
});
api.use(async () => {});
api.use(async (_req, res) => {
  res.header("x-api-version", "1");
});
api.get("/users/:id", async (req, res) =>
  res.json({ id: Number(req.path_parameters.id), fields: req.query_parameters.fields }),
);
api.post("/users/:id", async (req, res) =>
  res.json({
    id: Number(req.path_parameters.id),
    fields: req.query_parameters.fields,
    body: await req.json(),
  }),
);

const app = new HyperExpress.Server();
app.get("/", async (_req, res) => res.header("content-type", "text/plain; charset=utf-8").send(GREETING));
app.get("/io", async (_req, res) => {
  await nextTurn();
  res.header("content-type", "text/plain; charset=utf-8").send(GREETING);
});
app.use("/api", api);
await app.listen(PORT, HOST);
ready();
