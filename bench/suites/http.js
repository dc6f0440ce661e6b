// The four workloads, on Halyard and its peers.
import { drive } from "../harness/load.js";
import { chart, table, target } from "../harness/report.js";
import { interleave, ratioOf } from "../harness/rounds.js";
import { startServer } from "../harness/server.js";
import { checkAnswer, WORKLOADS } from "../workloads.js";

const BARE = "Bare uWebSockets.js";
const FLOOR = "Bare, synchronous";
const ON_NODE = "Halyard, node engine";
const SERVERS = {
  [FLOOR]: ["uws"],
  [BARE]: ["uws-async"],
  Halyard: ["halyard"],
  "hyper-express": ["hyper-express"],
  "ultimate-express": ["express", { package: "ultimate-express" }],
  [ON_NODE]: ["halyard", { engine: "node" }],
  Fastify: ["fastify"],
  Hono: ["hono"],
  Express: ["express", { package: "express" }],
};

const COMPARISONS = [
  ["Halyard", BARE, 1.25],
  ["Halyard", FLOOR, 1.25],
  ["Halyard", "hyper-express", 1, { below: true }],
  ["Halyard", "Fastify", 0.6],
  [ON_NODE, "Fastify", 1.1],
];

export async function run({ rounds, seconds, generators, servers: only }) {
  const names = Object.keys(SERVERS).filter((name) => only === undefined || only.test(name));
  const servers = {};
  const workloads = Object.keys(WORKLOADS);
  for (const name of names) {
    process.stderr.write(`Checking and warming up ${name}\n`);
    servers[name] = await startServer(...SERVERS[name]);
    for (const request of Object.values(WORKLOADS)) {
      await checkAnswer(name, servers[name], request);
      await drive(servers[name], request, generators.at(-1), 1);
    }
  }

  const report = { sections: [], targets: [] };
  for (const generator of generators) {
    const results = {};
    for (const workload of workloads) {
      results[workload] = await interleave(`${workload} with ${generator}`, names, rounds, (name) =>
        drive(servers[name], WORKLOADS[workload], generator, seconds),
      );
    }
    const cell = ({ cpu, rate, p99 }) =>
      `**${cpu.toFixed(1)}** / ${(rate / 1000).toFixed(0)}k / ${p99.toFixed(1)}`;
    const rows = [];
    for (const name of names) {
      const { rss } = await servers[name].ask("memory");
      rows.push([
        name,
        ...workloads.map((workload) => cell(results[workload][name])),
        (rss / 2 ** 20).toFixed(0),
      ]);
    }
    const legend = "Each cell: **µs of server CPU per request** / requests per second / p99 in ms.";
    report.sections.push(
      `### HTTP, under ${generator}\n\n${legend}\n\n${table(["Server", ...workloads, "Resident MiB"], rows)}`,
    );
    report.chart = chart(`Server CPU per request in µs, under ${generator} (less is better)`, results);
    for (const [name, peer, limit, options] of COMPARISONS.filter(
      (pair) => names.includes(pair[0]) && names.includes(pair[1]),
    )) {
      const ratios = workloads.map((workload) =>
        ratioOf("cpu", results[workload][name], results[workload][peer]),
      );
      const row = target(
        `${name} against ${peer} (${generator}): ${workloads.join(", ")}`,
        Math.max(...ratios),
        limit,
        options,
      );
      report.targets.push(row.with(1, `${ratios.map((ratio) => ratio.toFixed(2)).join(", ")} ×`));
    }
  }
  for (const server of Object.values(servers)) await server.stop();
  return report;
}
