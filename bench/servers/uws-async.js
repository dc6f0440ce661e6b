// The engine with no framework, doing each workload as it is defined: async handlers, and three async middlewares.
import uws from "uWebSockets.js";
import { GREETING, HOST, nextTurn, PORT, ready } from "../harness/child.js";

const TEXT = "text/plain; charset=utf-8";
const JSON_TEXT = "application/json; charset=utf-8";

function serve(handler, read = () => undefined) {
  return async (res, req) => {
    let aborted = false;
    res.onAborted(() => {
      aborted = true;
    });
    const { status, type, version, body } = await handler(read(res, req));
    if (aborted) return;
    res.cork(() => {
      if (status !== undefined) return res.writeStatus(status).end();
      res.writeHeader("content-type", type);
      if (version !== undefined) res.writeHeader("x-api-version", version);
      res.end(body);
    });
  };
}

const authorize = (next) => async (input) =>
  input.authorization === "" ? { status: "401 Unauthorized" } : await next(input);
const pass = (next) => async (input) => await next(input);
const version = (next) => async (input) => {
  const answer = await next(input);
  answer.version = "1";
  return answer;
};
const api = (handler) => authorize(pass(version(handler)));

// The request dies at the first await, so what is needed later is read first.
const readHead = (_res, req) => ({
  authorization: req.getHeader("authorization"),
  id: Number(req.getParameter(0)),
  fields: req.getQuery("fields"),
});

function readAll(res, req) {
  const chunks = [];
  const text = new Promise((resolve) =>
    res.onData((chunk, last) => {
      if (!last) chunks.push(Buffer.from(chunk.slice(0)));
      else
        resolve(
          (chunks.length === 0
            ? Buffer.from(chunk)
            : Buffer.concat([...chunks, Buffer.from(chunk)])
          ).toString(),
        );
    }),
  );
  return { ...readHead(res, req), text };
}

const greet = async () => ({ type: TEXT, body: GREETING });
async function greetLater() {
  await nextTurn();
  return { type: TEXT, body: GREETING };
}
const show = async ({ id, fields }) => ({ type: JSON_TEXT, body: JSON.stringify({ id, fields }) });
const echo = async ({ id, fields, text }) => ({
  type: JSON_TEXT,
  body: JSON.stringify({ id, fields, body: JSON.parse(await text) }),
});

uws._cfg("silent");
uws
  .App()
  .get("/", serve(greet))
  .get("/io", serve(greetLater))
  .get("/api/users/:id", serve(api(show), readHead))
  .post("/api/users/:id", serve(api(echo), readAll))
  .listen(HOST, PORT, () => ready());
