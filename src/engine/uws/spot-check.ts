import type { UwsResponse } from "../../../native-bindings/types.ts";
import type { Head } from "../exchange.ts";
import { serialize } from "./response-head.ts";

/** Until then, a process that serves little, such as a test, behaves the same in every run. */
const UNCHECKED_AT_FIRST = 2000;

const ONE_IN = 512;

let untilNext = UNCHECKED_AT_FIRST;

/**
 * Whether this small response should stay pending until it has left.
 *
 * The engine buffers small responses without limit, and goes on reading requests from a client that reads
 * no answers. A request that arrives behind a pending response closes the connection, so an occasional one
 * bounds that buffer. They are chosen at random, since a second connection could dodge a fixed count.
 */
export function spotCheckIsDue(): boolean {
  if (--untilNext > 0) return false;
  untilNext = 1 + Math.floor(Math.random() * 2 * ONE_IN);
  return true;
}

const CLIENT_CLOSES_MS = 2000;

/** The engine takes a response with no body for done at once. So this one is written by hand, and never ended. */
export function sendLast(response: UwsResponse, head: Head, length: number | undefined): undefined {
  const headers = [...head.headers, "date", new Date().toUTCString(), "connection", "close"];
  if (length !== undefined) headers.push("content-length", String(length));
  const timer = setTimeout(() => response.close(), CLIENT_CLOSES_MS).unref();
  response.onAborted(() => clearTimeout(timer));
  response.cork(() => response.writeStatus(`${serialize(head.status, head.reason, headers)}\r\n`));
}
