// The floor: the same answers from the engine alone, with no middlewares and no promise that can be avoided.
import uws from "uWebSockets.js";
import { GREETING, HOST, nextTurn, PORT, ready } from "../harness/child.js";

const sendText = (res) => res.writeHeader("content-type", "text/plain; charset=utf-8").end(GREETING);
const sendJson = (res, value) =>
  res
    .writeHeader("content-type", "application/json; charset=utf-8")
    .writeHeader("x-api-version", "1")
    .end(JSON.stringify(value));
const refused = (res, req) =>
  req.getHeader("authorization") === "" && res.writeStatus("401 Unauthorized").end();

uws._cfg("silent");
uws
  .App()
  .get("/", (res) => sendText(res))
  .get("/io", async (res) => {
    let aborted = false;
    res.onAborted(() => {
      aborted = true;
    });
    await nextTurn();
    if (!aborted) res.cork(() => sendText(res));
  })
  .get("/api/users/:id", (res, req) => {
    if (!refused(res, req))
      sendJson(res, { id: Number(req.getParameter(0)), fields: req.getQuery("fields") });
  })
  .post("/api/users/:id", (res, req) => {
    if (refused(res, req)) return;
    const [id, fields] = [Number(req.getParameter(0)), req.getQuery("fields")];
    const chunks = [];
    res.onAborted(() => {});
    res.onData((chunk, last) => {
      if (!last) return void chunks.push(Buffer.from(chunk.slice(0)));
      const bytes = chunks.length === 0 ? Buffer.from(chunk) : Buffer.concat([...chunks, Buffer.from(chunk)]);
      sendJson(res, { id, fields, body: JSON.parse(bytes.toString()) });
    });
  })
  .listen(HOST, PORT, () => ready());
