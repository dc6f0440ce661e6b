// Ten times the input may cost ten times the CPU. A quadratic cost would show as a hundred.
import { ok, strictEqual } from "node:assert";
import { Agent } from "node:http";
import { interleave } from "../harness/rounds.js";
import { ask, FIELD_PART, MULTIPART, startService, URLENCODED } from "./client.js";

/** Ten, with room for caches and noise. */
const MOST = 15;

const numbered = (count, format) => Array.from({ length: count }, (_, i) => format(i));
const post = (path, body, headers) => ({ method: "POST", path, body, headers });

const INPUTS = {
  headers: (n) => ({
    path: "/api/users/1",
    headers: Object.fromEntries(numbered(9 * n, (i) => [`x-header-${i}`, "value"])),
  }),
  "query fields": (n) => ({ path: `/api/users/1?${numbered(100 * n, (i) => `k${i}=v`).join("&")}` }),
  cookies: (n) => ({
    path: "/api/users/1",
    headers: { cookie: numbered(100 * n, (i) => `k${i}=v`).join("; ") },
  }),
  "path segments": (n) => ({ path: `/files${"/a".repeat(200 * n)}`, status: 404 }),
  "form fields": (n) => post("/form", numbered(100 * n, (i) => `k${i}=v`).join("&"), URLENCODED),
  "form parts": (n) => post("/form", `${FIELD_PART.repeat(100 * n)}--b--\r\n`, MULTIPART),
  // Text, not JSON: V8's own parse and stringify take 15 times as long for the larger one.
  "text body": (n) => post("/text", "item é, ".repeat(10_000 * n)),
  "streamed body": (n) => post("/content", Buffer.alloc(500_000 * n)),
};

async function costOf(server, agent, request) {
  const { cpu, count } = await server.measure(async () => {
    let count = 0;
    for (const end = performance.now() + 300; performance.now() < end; count++) {
      strictEqual((await ask(server, agent, request)).status, request.status ?? 200);
    }
    return { count };
  });
  return { cpu: cpu / count };
}

/** The CPU to register the routes and start, beyond that of a start without them. */
async function startupCost(engine, routes) {
  const server = await startService({ engine, routes });
  const { user, system } = await server.ask("cpu");
  await server.dispose();
  return { cpu: user + system };
}

export async function run(engine) {
  const ratios = {};
  const server = await startService({ engine });
  const agent = new Agent({ keepAlive: true });
  try {
    for (const [name, make] of Object.entries(INPUTS)) {
      const costs = await interleave(name, [1, 10], 3, (n) => costOf(server, agent, make(n)));
      ratios[name] = costs[10].cpu / costs[1].cpu;
    }
  } finally {
    agent.destroy();
    await server.dispose();
  }
  const starts = await interleave("routes", [0, 1000, 10_000], 3, (routes) => startupCost(engine, routes));
  ratios["routes at start-up"] = (starts[10_000].cpu - starts[0].cpu) / (starts[1000].cpu - starts[0].cpu);
  const summary = Object.entries(ratios)
    .map(([name, ratio]) => `${name} ${ratio.toFixed(1)}`)
    .join(", ");
  ok(Math.max(...Object.values(ratios)) <= MOST, summary);
  return `CPU for ten times the input: ${summary}`;
}
