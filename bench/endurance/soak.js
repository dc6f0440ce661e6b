// Mixed requests, among them clients that leave at random points. Afterwards all must be as it was.
import { deepStrictEqual, ok, strictEqual } from "node:assert";
import { Agent } from "node:http";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import {
  ask,
  fileForm,
  frame,
  HANDSHAKE,
  MULTIPART,
  posting,
  requestHead,
  seeded,
  startService,
  URLENCODED,
} from "./client.js";

const WHOLE = [
  [200, { path: "/" }],
  [200, { path: "/", method: "HEAD" }],
  [200, { path: "/api/users/7?a=1&b=%C3%A9", headers: { cookie: "a=1; b=2" } }],
  [200, { path: "/slow/0" }],
  [200, { path: "/files/small.txt" }],
  [200, { path: "/json", method: "POST", body: '{"a":[1,2,3]}' }],
  [200, { path: "/form", method: "POST", headers: URLENCODED, body: "a=1&b=2" }],
  [200, { path: "/form", method: "POST", headers: MULTIPART, body: fileForm(100) }],
  [400, { path: "/json", method: "POST", body: "{" }],
  [400, { path: "/%zz" }],
  [404, { path: "/api/nowhere" }],
  [405, { path: "/", method: "PUT", body: "unread" }],
];

const getting = (path, headers) => Buffer.from(requestHead(`GET ${path}`, headers));
const UPLOADS = [
  posting("/large-form", fileForm(600_000), MULTIPART),
  posting("/parts", fileForm(300_000), MULTIPART),
  posting("/content", Buffer.alloc(300_000)),
  posting("/json", gzipSync(JSON.stringify(Array.from({ length: 5000 }, (_, i) => i))), {
    "content-encoding": "gzip",
  }),
  posting("/json", Buffer.alloc(1_200_000)),
];
const DOWNLOADS = [
  "/stream/200",
  "/stream/20?compress",
  "/bytes/500000",
  "/files/large.bin",
  "/events",
  "/slow/20",
].map((path) => getting(path));
const SOCKETS = ["/ws/now", "/ws/late"].map((path) => getting(path, HANDSHAKE));
const FRAMES = Buffer.concat([frame(5), frame(2000), frame(100)]);

/** Sends part of an exchange, waits a moment, and closes or resets the connection. */
async function leave(server, random) {
  const socket = connect(server.port, "127.0.0.1").on("error", () => {});
  const send = (bytes) => new Promise((resolve) => socket.write(bytes, resolve));
  const kind = random(3);
  if (random(2) === 0) socket.resume();
  if (kind === 0) {
    const upload = UPLOADS[random(UPLOADS.length)];
    await send(upload.subarray(0, random(5) === 0 ? upload.length : random(upload.length)));
  } else await send(kind === 1 ? DOWNLOADS[random(DOWNLOADS.length)] : SOCKETS[random(2)]);
  if (random(4) > 0) await sleep(random(8));
  if (kind === 2) await send(FRAMES.subarray(0, 1 + random(FRAMES.length)));
  if (random(2) === 0 && !socket.destroyed) socket.resetAndDestroy();
  else socket.destroy();
}

async function pour(server, total, random) {
  const agent = new Agent({ keepAlive: true });
  let [sent, left] = [0, 0];
  async function client() {
    while (sent++ < total) {
      if (sent % 100_000 === 0) process.stderr.write(".");
      const [status, request] = WHOLE[random(WHOLE.length)];
      if (random(50) === 0) await leave(server, random).then(() => left++);
      else strictEqual((await ask(server, agent, request)).status, status, request.path);
    }
  }
  await Promise.all(Array.from({ length: 32 }, client));
  agent.destroy();
  return left;
}

/** The state once nothing has moved for a second, and at least `calm` is reached. */
async function settle(server, calm = Infinity) {
  let [status, before] = [await server.ask("status"), undefined];
  for (
    let tries = 0;
    tries < 20 &&
    (status.running > 0 || status.descriptors > calm || status.descriptors !== before?.descriptors);
    tries++
  ) {
    await sleep(1000);
    [before, status] = [status, await server.ask("status")];
  }
  await server.ask("memory");
  const { heapUsed, external, rss } = await server.ask("memory");
  return { ...status, heap: (heapUsed + external) / 2 ** 20, rss: rss / 2 ** 20 };
}

export async function run(engine, { requests }) {
  const server = await startService({ engine });
  const random = seeded(1);
  try {
    await pour(server, 50_000, random); // loads and compiles all the code
    const before = await settle(server);
    const left = await pour(server, requests, random);
    const after = await settle(server, before.descriptors);
    deepStrictEqual(
      [after.errors.slice(0, 3), after.running, after.descriptors, after.temporaryFiles],
      [[], 0, before.descriptors, 0],
    );
    ok(after.heap < before.heap + 2, `the heap grew from ${before.heap} to ${after.heap} MiB`);
    const change = (key, digits) => `${before[key].toFixed(digits)} → ${after[key].toFixed(digits)}`;
    return `${requests} requests, ${left} clients left; heap ${change("heap", 1)} MiB, resident ${change("rss", 0)} MiB, descriptors ${change("descriptors", 0)}, no temporary files`;
  } finally {
    await server.dispose();
  }
}
