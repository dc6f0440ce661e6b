import type { IncomingMessage } from "node:http";
import type { Socket as NetSocket } from "node:net";
import { type ServerOptions, type WebSocket, WebSocketServer } from "ws";
import { CLOSE_FRAME_LINGER_MS } from "../linger.ts";
import type { FanOut, Socket, SocketEvents, SocketOptions } from "../socket.ts";
import type { Watch, Watched } from "../watchdog.ts";
import type { Frame, Member } from "./fan-out.ts";
import type { NodeSite } from "./listen.ts";

const CLOSE_HANDSHAKE_MS = 4000;

/** The close code that `ws` has sent for each of its protocol errors, where that is not 1002. */
const ERROR_CODES: Readonly<Record<string, number>> = {
  WS_ERR_UNSUPPORTED_MESSAGE_LENGTH: 1009,
  WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH: 1009,
  WS_ERR_INVALID_UTF8: 1007,
};

export function acceptWebSocket(
  site: NodeSite,
  request: IncomingMessage,
  early: Buffer,
  { headers, protocol, compress, maxMsgSize }: SocketOptions,
  events: SocketEvents,
): Promise<Socket | undefined> {
  const server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    closeTimeout: CLOSE_HANDSHAKE_MS,
    maxPayload: Math.min(Math.max(maxMsgSize, 1), 2 ** 31 - 1),
    perMessageDeflate: compress && {
      serverNoContextTakeover: true,
      clientNoContextTakeover: true,
      threshold: 128,
    },
  } as ServerOptions);
  delete request.headers["sec-websocket-protocol"]; // chosen already
  server.once("headers", (lines) => {
    if (protocol !== undefined) lines.push(`Sec-WebSocket-Protocol: ${protocol}`);
    for (let i = 0; i < headers.length; i += 2) lines.push(`${headers[i]}: ${headers[i + 1]}`);
  });
  return new Promise((resolve) => {
    const { socket } = request;
    const failed = (): void => resolve(undefined);
    socket.once("close", failed);
    server.handleUpgrade(request, socket, early, (webSocket) => {
      socket.off("close", failed);
      resolve(new NodeSocket(site, webSocket, socket, events));
    });
  });
}

class NodeSocket implements Socket, Watched, Member {
  readonly #site: NodeSite;
  readonly #connection: NetSocket;
  readonly #events: SocketEvents;
  #socket: WebSocket | undefined;
  #watch: Watch | undefined;
  #lastUnsent = 0;
  #corked = false;

  constructor(site: NodeSite, socket: WebSocket, connection: NetSocket, events: SocketEvents) {
    this.#site = site;
    this.#socket = socket;
    this.#connection = connection;
    this.#events = events;
    socket.on("message", (data: Buffer, binary) => {
      // A small message is a view of the whole read; a copy keeps a queue of them as small as it counts.
      const own = binary && data.length * 2 < data.buffer.byteLength ? Buffer.from(data) : data;
      if (this.#socket !== undefined) events.message(binary ? own : data.toString(), data.length);
    });
    socket.on("ping", (data) => {
      this.#socket?.pong(data, false, this.#written);
      if (this.#socket !== undefined) events.ping();
    });
    socket.on("pong", () => this.#socket && events.pong());
    socket.on("error", (error: Error & { code?: string }) =>
      this.#closed(ERROR_CODES[error.code ?? ""] ?? 1002, ""),
    );
    socket.on("close", (code, reason) => this.#closed(code, reason.toString()));
    // Bytes that came with the handshake wait until the caller has the socket.
    socket.pause();
    setImmediate(() => socket.resume());
  }

  get fanOut(): FanOut {
    return this.#site.fanOut;
  }

  subscribe(topic: string): void {
    if (this.#socket !== undefined) this.#site.fanOut.subscribe(topic, this);
  }

  unsubscribe(topic: string): void {
    this.#site.fanOut.unsubscribe(topic, this);
  }

  take(frames: readonly Frame[], joined: Buffer): void {
    const socket = this.#socket;
    if (socket === undefined || socket.readyState !== socket.OPEN) return;
    if (!this.#corked) this.#connection.cork();
    this.#corked = true;
    // Only while it deflates does `ws` have a queue of its own, which a write to the connection would overtake.
    if (socket.extensions === "") this.#connection.write(joined, this.#written);
    else
      for (const { bytes, offset, binary } of frames)
        socket.send(bytes.subarray(offset), { binary }, this.#written);
  }

  release(): void {
    if (!this.#corked) return;
    this.#corked = false;
    this.#connection.uncork();
  }

  send(data: string | Uint8Array): boolean {
    this.#site.fanOut.handOut();
    this.#socket?.send(data, this.#written);
    return this.bufferedAmount() === 0;
  }

  ping(data: string | Uint8Array): void {
    this.#socket?.ping(data, false, this.#written);
  }

  bufferedAmount(): number {
    this.release(); // what is only held back for a batch is no backlog
    const amount = this.#socket?.bufferedAmount ?? 0;
    if (amount > 0) this.#watch ??= this.#site.watchdog.watch(this);
    return amount;
  }

  close(code: number, reason: string): void {
    this.#socket?.close(code, reason);
    this.#closed(code, reason);
  }

  cut(): void {
    this.#socket?.terminate();
    this.#closed(1006, "");
  }

  waitsForPeer(): boolean {
    // Within one large write, only libuv's own count shows progress. Node's socket timeout reads it too.
    const unsent =
      (this.#connection as { _handle?: { writeQueueSize?: number } })._handle?.writeQueueSize ?? 0;
    const stalled = unsent === this.#lastUnsent;
    this.#lastUnsent = unsent;
    return stalled;
  }

  timeOut(): void {
    this.cut();
  }

  readonly #written = (): void => {
    if (this.#watch === undefined) return;
    this.#watch.progress();
    if (this.bufferedAmount() === 0) this.#unwatch();
    this.#events.drain();
  };

  #closed(code: number, reason: string): void {
    if (this.#socket === undefined) return;
    this.#socket = undefined;
    this.#unwatch();
    this.#site.linger.extend(CLOSE_FRAME_LINGER_MS);
    this.#events.closed(code, reason);
  }

  #unwatch(): void {
    this.#watch?.stop();
    this.#watch = undefined;
  }
}
