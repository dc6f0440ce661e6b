// Requests with bytes changed, cut out or repeated at random. None may crash the server, or cause a 500.
import { deepStrictEqual, doesNotMatch } from "node:assert";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import {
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

const chunked = { "transfer-encoding": "chunked", expect: "100-Continue" };
const SAMPLES = [
  requestHead("GET /api/users/7?a=%C3%A9&b", { cookie: 'a=%41; b="c"', connection: "keep-alive, TE" }),
  requestHead("GET /files/small.txt", {
    range: "bytes=1-2",
    "if-none-match": 'W/"a"',
    "accept-encoding": "br;q=0.5, *",
  }),
  requestHead("HEAD /stream/2?compress"),
  requestHead("CONNECT localhost:1") + requestHead("OPTIONS *"),
  `${requestHead("POST /json", chunked)}2\r\n[1\r\n1\r\n]\r\n0\r\n\r\n${requestHead("GET /slow/1")}`,
  posting("/json", gzipSync("[1]"), {
    "content-encoding": "gzip",
    "content-type": "application/json; charset=utf-8",
  }),
  posting("/form", Buffer.from("a=%C3%A9&b=+"), URLENCODED),
  posting("/form", fileForm(20), MULTIPART),
  posting("/parts", fileForm(20), MULTIPART),
  Buffer.concat([
    Buffer.from(requestHead("GET /ws/late", { ...HANDSHAKE, "sec-websocket-protocol": "a, b" })),
    frame(5),
  ]),
  requestHead("GET /slow/1") + requestHead("GET /ws/now", HANDSHAKE),
].map((sample) => Buffer.from(sample));

const TELLING = Buffer.from('\0\r\n\t %:;,="\\/-.09\x7f\x80\xff', "latin1");

function mutate(bytes, random) {
  const at = random(bytes.length);
  const end = Math.min(bytes.length, at + 1 + random(12));
  const middle = [
    [TELLING[random(TELLING.length)], ...bytes.subarray(at + 1, end)],
    [],
    [...bytes.subarray(at, end), ...bytes.subarray(at, end)],
  ];
  return Buffer.concat([bytes.subarray(0, at), Buffer.from(middle[random(3)]), bytes.subarray(end)]);
}

export async function run(engine, { requests }) {
  const total = Math.ceil(requests / 20);
  const server = await startService({ engine });
  const random = seeded(3);
  let sent = 0;
  async function client() {
    while (sent++ < total) {
      let bytes = SAMPLES[random(SAMPLES.length)];
      for (let changes = random(4); changes > 0; changes--) bytes = mutate(bytes, random);
      const socket = connect(server.port, "127.0.0.1").on("error", () => {});
      const split = random(bytes.length + 1);
      socket.write(bytes.subarray(0, split), () => socket.write(bytes.subarray(split)));
      const heard = await Promise.race([
        new Promise((resolve) => socket.once("data", resolve)),
        sleep(30, ""),
      ]);
      doesNotMatch(String(heard), /^HTTP\/1\.1 500/, JSON.stringify(bytes.toString("latin1")));
      socket.resetAndDestroy();
    }
  }
  try {
    await Promise.all(Array.from({ length: 64 }, client));
    await sleep(2000);
    const { errors, running } = await server.ask("status");
    deepStrictEqual({ errors: errors.slice(0, 3), running }, { errors: [], running: 0 });
    return `${total} mangled requests; no 500, no logged error, no handler left running`;
  } finally {
    await server.dispose();
  }
}
