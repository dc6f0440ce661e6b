import { Readable } from "node:stream";
import { MemoryListener } from "../engine/memory/listener.ts";
import type { AppRunner } from "../server/runner.ts";
import { TCPSite } from "../server/sites.ts";
import type { InjectOptions } from "./inject.ts";
import { prepare, toByteString, wireHeaders } from "./outgoing.ts";
import { TestResponse } from "./response.ts";

const listeners = new WeakMap<AppRunner, MemoryListener>();

function listenerOf(runner: AppRunner): MemoryListener {
  let listener = listeners.get(runner);
  if (listener === undefined) {
    listener = new MemoryListener();
    listeners.set(runner, listener);
    // A runner keeps its listeners by site. This one is never started, so it is not among `runner.sites`.
    runner.attach(new TCPSite(runner), listener);
  }
  return listener;
}

/** Hands one request to a runner, in whatever state that is. */
export async function sendInMemory(
  runner: AppRunner,
  path: string | URL,
  options: InjectOptions,
): Promise<TestResponse> {
  const { signal } = options;
  const outgoing = await prepare(options.method ?? "GET", "http://localhost", path, options);
  signal?.throwIfAborted();
  const exchange = listenerOf(runner).open({
    method: outgoing.method,
    target: outgoing.target,
    headers: wireHeaders(outgoing).flat,
    body: outgoing.body && Readable.from(outgoing.body, { objectMode: false }),
    secure: outgoing.url.protocol === "https:",
    remote: options.remote ?? "127.0.0.1",
  });
  signal?.addEventListener("abort", () => exchange.disconnect(signal.reason), { once: true });
  runner.accept(exchange);
  const { head, body } = await exchange.response;
  const headers = head.headers.map(toByteString);
  if (head.length !== undefined) headers.push("content-length", String(head.length));
  const incoming = { status: head.status, reason: toByteString(head.reason), headers, body };
  return new TestResponse(incoming, outgoing.url, options.autoDecompress);
}
