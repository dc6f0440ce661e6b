// SIGTERM at a random moment under load. Each request whose handler began must be answered whole.
import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { ask, fileForm, MULTIPART, seeded, startService } from "./client.js";

const REQUESTS = [
  [5, { path: "/" }],
  [4, { path: "/slow/15" }],
  [3_000_000, { path: "/bytes/3000000" }],
  [5_000_000, { path: "/stream/100" }],
  [6 << 20, { path: "/files/large.bin" }],
  [3, { path: "/large-form", method: "POST", headers: MULTIPART, body: fileForm(1_000_000) }],
];

async function shutDownOnce(engine, random) {
  const server = await startService({ engine, report: true });
  const agent = new Agent({ keepAlive: true });
  const whole = new Set();
  let next = 0;
  async function client() {
    for (let ended = false; !ended; ) {
      const id = String(next++);
      const [size, request] = REQUESTS[random(3) > 0 ? random(2) : random(REQUESTS.length)];
      const answer = await ask(server, agent, { ...request, path: `${request.path}?id=${id}` }).catch(
        () => undefined,
      );
      if (answer?.status === 200 && answer.size === size) whole.add(id);
      else ended = true;
    }
  }
  try {
    const clients = Array.from({ length: 16 }, client);
    await sleep(random(200));
    server.child.kill("SIGTERM");
    const [[code]] = await Promise.all([server.exited, ...clients]);
    const { begun, cleanups, errors } = JSON.parse(readFileSync(server.report, "utf8"));
    deepStrictEqual(
      { code, lost: begun.filter((id) => !whole.has(id)), cleanups, errors },
      { code: 0, lost: [], cleanups: ["api", "app"], errors: [] },
    );
    return begun.length;
  } finally {
    agent.destroy();
    await server.dispose();
  }
}

export async function run(engine, { shutdowns }) {
  const random = seeded(2);
  let begun = 0;
  for (let i = 1; i <= shutdowns; i++) {
    begun += await shutDownOnce(engine, random);
    if (i % 10 === 0) process.stderr.write(".");
  }
  return `${shutdowns} shutdowns, ${begun} handlers begun, all answered whole; each cleanup ran once`;
}
