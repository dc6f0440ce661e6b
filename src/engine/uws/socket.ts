/// <reference lib="es2024.string" />
import { Buffer } from "node:buffer";
import type { UwsApp, UwsBehavior, UwsWebSocket } from "../../../native-bindings/types.ts";
import { ignore } from "../../core/promises.ts";
import { CLOSE_FRAME_LINGER_MS } from "../linger.ts";
import type { FanOut, Socket, SocketEvents, SocketOptions } from "../socket.ts";
import type { Watch, Watched } from "../watchdog.ts";
import type { UwsSite } from "./listen.ts";

type Tagged = UwsWebSocket & { owner: UwsSocket };

const SENT = 1;

/** Deflating less than this makes it larger. */
const COMPRESS_FROM = 128;

/** The engine would encode half a surrogate pair as it is, and a client drops a socket at text that is not UTF-8. */
function sendable(data: string | Uint8Array): string | Uint8Array {
  return typeof data === "string" ? data.toWellFormed() : data;
}

/** The engine's own: it gathers up to 32 messages of a loop turn into one write for each socket. */
export function fanOutOf(app: UwsApp): FanOut {
  return {
    publish: (topic, data) =>
      app.publish(topic, sendable(data), typeof data !== "string", data.length >= COMPRESS_FROM),
  };
}

let opening: UwsSocket | undefined;

export class UwsSocket implements Socket, Watched {
  /** The engine's callbacks. One set serves all sockets. */
  static readonly callbacks: Pick<
    UwsBehavior<Tagged>,
    "open" | "message" | "drain" | "ping" | "pong" | "close"
  > = {
    open: (socket) => {
      socket.owner = opening as UwsSocket;
      socket.owner.#socket = socket;
    },
    message: (socket, data, binary) => socket.owner.#receive(data, binary),
    drain: (socket) => socket.owner.#drained(),
    ping: (socket) => socket.owner.#events.ping(),
    pong: (socket) => socket.owner.#events.pong(),
    close: (socket, code, reason) => socket.owner.#closed(code, Buffer.from(reason).toString()),
  };

  readonly #site: UwsSite;
  readonly #events: SocketEvents;
  readonly #compress: boolean;
  #socket: UwsWebSocket | undefined;
  #watch: Watch | undefined;
  #lastUnsent = 0;

  constructor(site: UwsSite, options: SocketOptions, events: SocketEvents) {
    this.#site = site;
    this.#events = events;
    this.#compress = options.compress;
  }

  /** Becomes the owner of the socket that `upgrade` opens, which the engine does synchronously. */
  open(upgrade: () => void): this {
    opening = this;
    upgrade();
    opening = undefined;
    return this;
  }

  get fanOut(): FanOut {
    return this.#site.fanOut;
  }

  subscribe(topic: string): void {
    this.#socket?.subscribe(topic);
  }

  unsubscribe(topic: string): void {
    this.#socket?.unsubscribe(topic);
  }

  send(data: string | Uint8Array): boolean {
    if (this.#socket === undefined) return true;
    const compress = this.#compress && data.length >= COMPRESS_FROM;
    if (this.#socket.send(sendable(data), typeof data !== "string", compress) === SENT) return true;
    // A large send that blocks inside `drain` goes unnoticed, and no other `drain` follows. Uncorking tries
    // once more, in a way that the engine does notice.
    this.#socket.cork(ignore);
    return this.bufferedAmount() === 0;
  }

  ping(data: string | Uint8Array): void {
    this.#socket?.ping(data);
  }

  bufferedAmount(): number {
    const amount = this.#socket?.getBufferedAmount() ?? 0;
    if (amount > 0) this.#watch ??= this.#site.watchdog.watch(this);
    return amount;
  }

  close(code: number, reason: string): void {
    this.#socket?.end(code, reason.toWellFormed());
  }

  cut(): void {
    this.#socket?.close();
  }

  waitsForPeer(): boolean {
    // A later send can shrink or empty the buffer without a drain event.
    const unsent = this.bufferedAmount();
    const shrunk = unsent < this.#lastUnsent;
    this.#lastUnsent = unsent;
    if (unsent > 0) return !shrunk;
    this.#drained();
    return false;
  }

  timeOut(): void {
    this.cut();
  }

  #receive(data: ArrayBuffer, binary: boolean): void {
    // Both branches copy: the data dies with the callback.
    const message = binary ? Buffer.from(new Uint8Array(data)) : Buffer.from(data).toString();
    this.#events.message(message, data.byteLength);
  }

  #drained(): void {
    this.#watch?.progress();
    if (this.bufferedAmount() === 0) this.#unwatch();
    this.#events.pong(); // the peer reads, and a ping may be stuck behind what it is reading
    this.#events.drain();
  }

  #closed(code: number, reason: string): void {
    this.#socket = undefined;
    this.#unwatch();
    this.#site.linger.extend(CLOSE_FRAME_LINGER_MS);
    // For a broken connection the engine gives its own diagnosis as the reason.
    if (code !== 1006) this.#events.closed(code, reason);
    else this.#events.closed(reason.includes("UTF-8") ? 1007 : reason.includes("too big") ? 1009 : code, "");
  }

  #unwatch(): void {
    this.#watch?.stop();
    this.#watch = undefined;
  }
}
