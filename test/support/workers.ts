import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { onTestFinished } from "vitest";
import { start, tempProject } from "./process.ts";
import { openSocket } from "./server.ts";

/** A server that says what it does. A file named `fail` or `hang` in its folder spoils the next start-ups. */
const PROGRAM = `
  import { existsSync } from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  import * as web from "halyard";
  const say = (what) => console.log(what, process.pid);
  const quit = new AbortController();
  let begun = 0;
  function create() {
    say("factory");
    const app = new web.Application();
    app.onStartup.connect(async () => {
      if (existsSync("fail")) throw Object.assign(new Error("no database", { cause: new Error("refused") }), { code: "EDB" });
      if (existsSync("hang")) await sleep(600_000, say("hanging"));
      say("started");
    });
    app.onShutdown.connect(() => say("draining"));
    app.onCleanup.connect(() => {
      console.log("cleaned", process.pid, "after", begun);
      if (existsSync("dirty")) throw new Error("cannot clean up");
    });
    app.topics.onGap.connect(() => say("gap"));
    app.router.addGet("/", () => String(process.pid));
    app.router.addGet("/break", () => app.context.startServiceTask(() => Promise.reject(new Error("lost the queue"))) && "broken");
    app.router.addGet("/flood", async () => {
      const big = Buffer.alloc(1 << 20);
      const calls = Array.from({ length: 100 }, () => app.topics.publish("flood", big));
      const refusal = await calls.at(-1).catch(({ code }) => code);
      await calls[63];
      return app.topics.publish("flood", "room again").then(() => refusal);
    });
    app.router.addGet("/quit", () => quit.abort() ?? "bye");
    app.router.addGet("/wait/{ms:int}", ({ params, signal }) => say("begun") ?? sleep(params.ms, "whole", { signal }));
    app.router.addPost("/work", async (request) => {
      const delay = ++begun % 4;
      await request.read();
      return delay === 0 ? "done" : sleep(delay, "done");
    });
    app.router.addGet("/room", async (request) => {
      const ws = new web.WebSocketResponse();
      await ws.prepare(request);
      ws.subscribe("room");
      await ws.sendStr(String(process.pid));
      for await (const { data } of ws) await app.topics.publish("room", data);
      return ws;
    });
    return app;
  }
  await web.runApp(create, { host: "127.0.0.1", port: 0, workers: 2, signal: quit.signal, ...JSON.parse(process.argv[2]) });
  say("resolved");`;

export function isAlive(pid) {
  try {
    // A process whose parent has died may stay a zombie in a container.
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** Runs the program with workers, in a process group of its own. `said(word)` gives the pids that have said it. */
export function startWorkers(engine, options = {}, files = {}) {
  const folder = tempProject({ "main.js": PROGRAM, ...files });
  const run = start(process.execPath, ["main.js", JSON.stringify({ engine, ...options })], {
    cwd: folder,
    detached: true,
  });
  const said = (word) =>
    [...run.output.matchAll(new RegExp(`^${word} (\\d+)`, "gm"))].map(([, pid]) => Number(pid));
  onTestFinished(() => {
    for (const pid of said("factory").filter(isAlive)) process.kill(pid, "SIGKILL");
  });
  return Object.assign(run, {
    folder,
    said,
    untilSaid: (word, count = 1) => run.until(new RegExp(`(^${word} \\d[\\s\\S]*?){${count}}`, "m")),
  });
}

/** The text of a GET on a connection of its own. */
export async function getAlone(url) {
  const [response] = await once(request(url, { agent: false }).end(), "response");
  return (await response.toArray()).join("");
}

/** Asks until `count` different workers have answered, and gives their pids in order. */
export async function pidsBehind(url, count) {
  const pids = new Set();
  while (pids.size < count) pids.add(Number(await getAlone(url)));
  return [...pids].sort();
}

/** One member of the room on each of `count` workers. */
export async function memberOnEach(url, count) {
  const members = new Map();
  while (members.size < count) {
    const socket = await openSocket(`${url.replace("http", "ws")}/room`);
    const pid = Number(await socket.next());
    if (members.has(pid)) socket.terminate();
    else members.set(pid, Object.assign(socket, { pid }));
  }
  return [...members.values()];
}
