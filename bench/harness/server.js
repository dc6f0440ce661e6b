// Starts a server of ../servers in a process of its own, and measures it from outside.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";

export const hasProgram = (name) => spawnSync(name, ["--version"]).error === undefined;

const pinning = availableParallelism() > 1 && hasProgram("taskset");

/** The driver and its load generators share one core, and leave another to the server. */
export function pinDriver() {
  if (pinning) spawnSync("taskset", ["--all-tasks", "--cpu-list", "--pid", "1", String(process.pid)]);
}

export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

export async function startServer(file, settings = {}, { flags = [], env = {}, pin = true } = {}) {
  const port = await freePort();
  const path = fileURLToPath(new URL(`../servers/${file}.js`, import.meta.url));
  const [command, ...args] = [
    ...(pinning && pin ? ["taskset", "--cpu-list", "0"] : []),
    process.execPath,
    "--expose-gc",
    ...flags,
    path,
  ];
  const startedAt = performance.now();
  const child = spawn(command, args, {
    stdio: ["ignore", "inherit", "inherit", "ipc"],
    env: { ...process.env, NODE_ENV: "production", PORT: port, SETTINGS: JSON.stringify(settings), ...env },
  });
  const exited = once(child, "exit");
  const died = exited.then(([code, signal]) =>
    Promise.reject(new Error(`${file} ended with ${code ?? signal}`)),
  );
  died.catch(() => {});
  const answer = async () => (await Promise.race([once(child, "message"), died]))[0].answer;
  await answer();
  const ask = (name, argument) => {
    child.send({ command: name, argument });
    return answer();
  };
  return {
    child,
    port,
    url: `http://127.0.0.1:${port}`,
    startedAt,
    exited,
    ask,
    /** Runs `work`, and adds the microseconds of CPU that the server spent meanwhile, in all its threads. */
    async measure(work) {
      const before = await ask("cpu");
      const result = await work();
      const after = await ask("cpu");
      return { ...result, cpu: after.user + after.system - before.user - before.system };
    },
    async stop() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}
