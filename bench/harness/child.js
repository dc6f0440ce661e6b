// The side of a benchmark that runs inside each server process.

export const HOST = "127.0.0.1";
export const PORT = Number(process.env.PORT);
export const GREETING = "Hello, World!";
export const settings = JSON.parse(process.env.SETTINGS ?? "{}");

export const nextTurn = () => new Promise(setImmediate);

/** Tells the driver that the port is open, and from then on answers its questions. */
export function ready(commands = {}) {
  const known = {
    cpu: () => process.cpuUsage(),
    memory() {
      globalThis.gc?.();
      return { ...process.memoryUsage(), peak: process.resourceUsage().maxRSS * 1024 };
    },
    ...commands,
  };
  process.on("message", async ({ command, argument }) =>
    process.send({ answer: await known[command](argument) }),
  );
  process.once("disconnect", () => process.kill(process.pid, "SIGKILL"));
  process.send({ answer: "ready" });
}
