// Express, and ultimate-express, which has the same interface.
import { GREETING, HOST, nextTurn, PORT, ready, settings } from "../harness/child.js";

const { default: express } = await import(settings.package);

const api = express.Router();
api.use(async (req, res, next) => (req.get("authorization") === undefined ? res.status(401).end() : next()));
api.use(async (_req, _res, next) => next());
api.use(async (_req, res, next) => {
  res.set("x-api-version", "1");
  next();
});
api.get("/users/:id", async (req, res) => res.json({ id: Number(req.params.id), fields: req.query.fields }));
api.post("/users/:id", express.json(), async (req, res) =>
  res.json({ id: Number(req.params.id), fields: req.query.fields, body: req.body }),
);

const app = express();
app.set("etag", false); // no other server here computes one
app.disable("x-powered-by");
app.get("/", async (_req, res) => res.type("text/plain").send(GREETING));
app.get("/io", async (_req, res) => {
  await nextTurn();
  res.type("text/plain").send(GREETING);
});
app.use("/api", api);
app.listen(PORT, HOST, () => ready());
