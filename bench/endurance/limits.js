// A client that sends without end against each limit, with the server's heap capped.
import { deepStrictEqual, match, ok } from "node:assert";
import { connect } from "node:net";
import { gzipSync } from "node:zlib";
import { FIELD_PART, frame, HANDSHAKE, MULTIPART, requestHead, startService, URLENCODED } from "./client.js";

const MIB = 2 ** 20;

/** Where the client gives up. Two kernel buffers alone can hold 10 MiB. */
const MOST_SENT = 64 * MIB;

const chunk = (data) =>
  Buffer.concat([Buffer.from(`${data.length.toString(16)}\r\n`), Buffer.from(data), Buffer.from("\r\n")]);
const chunked = (path, headers) =>
  requestHead(`POST ${path}`, { ...headers, "transfer-encoding": "chunked" });
const closing = (code) => new RegExp(`\x88.${String.fromCharCode(code >> 8, code & 0xff)}`, "s");
const continuation = Buffer.from(frame(60_000)).fill(0x00, 0, 1);

const FLOODS = {
  "declared body": [
    requestHead("POST /json", { "content-length": 2 ** 40 }),
    Buffer.alloc(65_536),
    /413.*clientMaxSize/s,
  ],
  "chunked body": [chunked("/json"), chunk(Buffer.alloc(65_536)), /413.*clientMaxSize/s],
  "body in one-byte chunks": [
    chunked("/json"),
    Buffer.concat(Array(10_000).fill(chunk("x"))),
    /413.*clientMaxSize/s,
  ],
  "compressed body": [
    chunked("/json", { "content-encoding": "gzip" }),
    chunk(gzipSync(Buffer.alloc(64 * MIB))),
    /413.*clientMaxSize/s,
  ],
  "request head": ["GET / HTTP/1.1\r\nx: ", Buffer.alloc(8192, "x"), /^HTTP\/1\.1 431/],
  "form fields": [chunked("/large-form", URLENCODED), chunk("a&".repeat(30_000)), /413/],
  "form parts": [chunked("/parts", MULTIPART), chunk(FIELD_PART.repeat(1000)), /413.*maxFormFields/s],
  "unread WebSocket messages": [
    requestHead("GET /ws/deaf", HANDSHAKE),
    frame(60_000),
    closing(1013),
    "upgrade",
  ],
  "empty WebSocket messages": [
    requestHead("GET /ws/deaf", HANDSHAKE),
    Buffer.concat(Array(10_000).fill(frame(0))),
    closing(1013),
    "upgrade",
  ],
  "WebSocket message": [requestHead("GET /ws/now", HANDSHAKE), continuation, undefined, "fragment"],
};

/** Gives what the server said, and how much had been sent by then. */
async function flood(server, [opening, repeated, refusal, socketMode]) {
  const socket = connect(server.port, "127.0.0.1").on("error", () => {});
  let [heard, sent] = ["", 0];
  socket.on("data", (data) => {
    heard += data.toString("latin1");
  });
  socket.write(opening);
  if (socketMode) await new Promise((resolve) => socket.once("data", resolve));
  if (socketMode === "fragment") socket.write(Buffer.from(frame(1)).fill(0x01, 0, 1));
  for (; sent < MOST_SENT && socket.writable && !refusal?.test(heard); sent += repeated.length) {
    await new Promise((resolve) => socket.write(repeated, () => setImmediate(resolve)));
  }
  socket.destroy();
  return { heard, sent };
}

export async function run(engine) {
  let most = 0;
  for (const [name, attack] of Object.entries(FLOODS)) {
    const server = await startService({ engine });
    try {
      const { rss } = await server.ask("memory");
      const { heard, sent } = await flood(server, attack);
      // A message that never ends has no refusal on uws but the end of the connection, at webSocketHardLimit.
      if (attack[2] !== undefined) match(heard, attack[2], `${name}: ${heard.slice(0, 300)}`);
      ok(sent < MOST_SENT, `${name}: not refused`);
      deepStrictEqual((await server.ask("status")).errors, []);
      const added = ((await server.ask("memory")).peak - rss) / MIB;
      ok(added < 128, `${name}: added ${added} MiB`);
      most = Math.max(most, added);
      process.stderr.write(".");
    } finally {
      await server.dispose();
    }
  }
  return `${Object.keys(FLOODS).length} endless floods refused; the worst added ${most.toFixed(0)} MiB of resident memory`;
}
