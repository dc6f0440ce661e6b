import { once } from "node:events";
import { Application, AppRunner, TCPSite } from "halyard";
import { describe, expect, onTestFinished } from "vitest";
import WebSocket from "ws";
import { sendInMemory } from "../../src/testing/memory-transport.ts";
import { RawClient } from "./raw-client.ts";

export const SOCKET_ENGINES = ["uws", "node"];

/** A logger that keeps its lines. A test fails if it ends with errors that it has not taken. */
export function recordingLogger() {
  const lines = [];
  const method = (level) => (fields, message) => lines.push({ level, message, ...fields });
  const takeErrors = () => {
    const errors = lines.filter(({ level }) => level === "error");
    for (const error of errors) lines.splice(lines.indexOf(error), 1);
    return errors;
  };
  onTestFinished(() => expect(takeErrors()).toEqual([]));
  return {
    lines,
    takeErrors,
    debug: method("debug"),
    info: method("info"),
    warn: method("warn"),
    error: method("error"),
  };
}

/** Unlike `inject`, it also reaches a runner that is shutting down, and shows the body as it was sent. */
function fetchInMemory(runner, path, init) {
  return sendInMemory(runner, path, { autoDecompress: false, ...init });
}

/** A `ws` client whose messages can be awaited. `closed` gives `{ code, reason }`. */
export async function openSocket(url, ...args) {
  const socket = new WebSocket(url, ...args);
  const messages = [];
  socket
    .on("message", (data, binary) => messages.push(binary ? data : data.toString()))
    .on("error", () => {});
  const closed = new Promise((resolve) =>
    socket.on("close", (code, reason) => resolve({ code, reason: String(reason) })),
  );
  socket.once("upgrade", (response) => Object.assign(socket, { headers: response.headers }));
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  async function next() {
    if (messages.length === 0) await once(socket, "message");
    return messages.shift();
  }
  return Object.assign(socket, { messages, closed, next });
}

/**
 * Serves an application on loopback until the test ends. `setup` gets the new application.
 * `options` goes to the application, the runner and the site alike.
 */
export async function serveOn(engine, setup, options = {}) {
  const logger = recordingLogger();
  const app = new Application({ logger, ...options });
  await setup(app);
  const runner = new AppRunner(app, { shutdownTimeoutMs: 500, ...options });
  await runner.setup();
  onTestFinished(() => runner.cleanup().catch(() => {}));
  if (engine === "memory")
    return { app, runner, logger, fetch: (path, init) => fetchInMemory(runner, path, init) };
  const site = new TCPSite(runner, { host: "127.0.0.1", port: 0, engine, ...options });
  await site.start();
  const url = site.name;
  return {
    app,
    runner,
    logger,
    site,
    url,
    port: site.port,
    fetch: (path, init) => fetch(url + path, { redirect: "manual", ...init }),
    /** A raw connection, with `text` sent on it. */
    raw: (text) => RawClient.open(site.port, text),
    socket: (path, ...args) => openSocket(url.replace("http", "ws") + path, ...args),
  };
}

function suiteOn(engines) {
  return (name, body) =>
    describe.each(engines)(`${name} (%s)`, (engine) =>
      body((setup, options) => serveOn(engine, setup, options), engine),
    );
}

/** A suite for the engines that have sockets. `body` gets `serve(setup, options)` and the engine's name. */
export const onSockets = suiteOn(SOCKET_ENGINES);

/** The same for tests that only use `server.fetch`, which run in memory too. */
export const onAllEngines = suiteOn([...SOCKET_ENGINES, "memory"]);

/** The status and the text, for one `toEqual`. */
export async function outcome(pending) {
  const response = await pending;
  return [response.status, await response.text()];
}

/** A promise to resolve from outside: `const begun = gate(); begun.open(value); await begun`. */
export function gate() {
  let open = (_value?) => {};
  const promise = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(promise, { open });
}
