import {
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import { ignore, MAX_DELAY_MS } from "../../core/promises.ts";
import { headTooLarge, REFUSAL_TYPE } from "../refusal.ts";
import { Http2Exchange } from "./http2-exchange.ts";
import type { NodeSite } from "./listen.ts";

const MAX_CONCURRENT_STREAMS = 128;

export interface Http2Server {
  serve(socket: Socket): void;
  /** Tells every client, now and later, to begin no more requests here. */
  goAway(): void;
}

export function createHttp2Server(site: NodeSite): Http2Server {
  const { maxHeaderSize, keepAliveTimeoutMs } = site.limits;
  const sessions = new Set<ServerHttp2Session>();
  let leaving = false;
  // Node resets a stream that passes its own caps, with no status. They are loose, so that a 431 comes first.
  const server = createServer({
    maxHeaderListPairs: maxHeaderSize / 4,
    maxSessionMemory: 32,
    settings: { maxConcurrentStreams: MAX_CONCURRENT_STREAMS, maxHeaderListSize: maxHeaderSize * 4 },
  });

  function onStream(
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    _flags: number,
    raw: string[],
  ): void {
    const exchange = new Http2Exchange(site, stream, headers, raw);
    if (raw.reduce((size, text) => size + text.length + 2, 0) <= maxHeaderSize) return site.accept(exchange);
    const { status, reason, text } = headTooLarge(maxHeaderSize);
    const head = { status, reason, headers: ["content-type", REFUSAL_TYPE], length: undefined, close: false };
    exchange.respond(head, exchange.method === "HEAD" ? undefined : text);
  }

  server.on("session", (session) => {
    let open = 0;
    sessions.add(session);
    session.on("error", ignore).once("close", () => sessions.delete(session));
    const timer = setTimeout(
      () => open === 0 && session.destroy(),
      Math.min(keepAliveTimeoutMs, MAX_DELAY_MS),
    ).unref();
    session.once("close", () => clearTimeout(timer));
    session.on("stream", (stream) => {
      open++;
      stream.once("close", () => --open === 0 && timer.refresh());
    });
    if (leaving) session.close();
  });
  server.on("stream", onStream as (stream: ServerHttp2Stream) => void);

  return {
    serve: (socket) => void server.emit("connection", socket),
    goAway() {
      leaving = true;
      for (const session of sessions) session.close();
    },
  };
}
