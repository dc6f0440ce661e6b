import { Buffer } from "node:buffer";
import { checkLimit, HalyardError } from "../../core/errors.ts";
import { handled, MAX_DELAY_MS } from "../../core/promises.ts";
import { ClientDisconnectedError } from "../../engine/disconnect.ts";
import { HTTPException } from "../exception.ts";
import { type HeadersInit, TOKEN } from "../headers.ts";
import type { Request } from "../request.ts";
import { StreamResponse } from "../stream-response.ts";
import { Channel, type ChannelLimits } from "./channel.ts";
import { readHandshake, shareHeaderStrings } from "./handshake.ts";
import { checkCloseCode, WebSocketError, type WebSocketMessage, WSCloseCode } from "./message.ts";
import { topicName } from "./topic-name.ts";

export interface WebSocketOptions {
  /** The subprotocols that you speak. The first of the client's that is among them is chosen. */
  protocols?: readonly string[];
  /** A larger message closes the socket with 1009. Default 4 MiB. */
  maxMsgSize?: number;
  /** More bytes than this, unread or unsent, close the socket with 1013. Default 16 MiB. */
  maxQueueSize?: number;
  /** Ping at this interval, and cut off a peer that has not answered within half of it. Default: never. */
  heartbeatMs?: number;
  /** Accept permessage-deflate. Default false. */
  compress?: boolean;
  /** More headers for the 101 response. */
  headers?: HeadersInit;
}

export interface ReceiveOptions {
  /** Reject with a `WebSocketError` after this long. The socket stays open if you catch it. */
  timeoutMs?: number;
}

const MIB = 1024 * 1024;
const NO_PROTOCOLS: readonly string[] = [];

let lastLimits: ChannelLimits | undefined;

/** Sockets with the same limits share one object. */
function limitsOf(options: WebSocketOptions): ChannelLimits {
  const maxMsgSize = checkLimit("maxMsgSize", options.maxMsgSize ?? 4 * MIB);
  const maxQueueSize = checkLimit("maxQueueSize", options.maxQueueSize ?? 16 * MIB);
  const heartbeatMs = checkLimit("heartbeatMs", options.heartbeatMs ?? 0);
  if (
    lastLimits?.maxMsgSize !== maxMsgSize ||
    lastLimits.maxQueueSize !== maxQueueSize ||
    lastLimits.heartbeatMs !== heartbeatMs
  )
    lastLimits = { maxMsgSize, maxQueueSize, heartbeatMs };
  return lastLimits;
}

function checkProtocols(protocols: readonly string[]): readonly string[] {
  if (Array.isArray(protocols) && protocols.every((name) => typeof name === "string" && TOKEN.test(name)))
    return protocols;
  throw new HalyardError(
    "HALYARD_INVALID_OPTION",
    'protocols must be a list of names with no spaces or separators, such as ["chat.v2", "chat.v1"].',
  );
}

function invalidArgument(message: string): Promise<never> {
  return Promise.reject(new HalyardError("HALYARD_INVALID_ARGUMENT", message));
}

function wrongType(method: string, data: unknown): Promise<never> {
  return invalidArgument(
    `${method}() cannot send ${typeof data}. sendStr takes a string, sendBytes a Uint8Array, sendJson a JSON value.`,
  );
}

/** A WebSocket. Prepare it in any handler, read it with `for await`, and return it. */
export class WebSocketResponse extends StreamResponse implements AsyncIterable<WebSocketMessage> {
  readonly #protocols: readonly string[];
  readonly #compress: boolean;
  readonly #limits: ChannelLimits;
  #protocol: string | undefined;
  #channel: Channel | undefined;

  constructor(options: WebSocketOptions = {}) {
    super(options.headers && { headers: options.headers });
    this.#protocols = checkProtocols(options.protocols ?? NO_PROTOCOLS);
    this.#compress = options.compress ?? false;
    this.#limits = limitsOf(options);
  }

  override get status(): number {
    return 101;
  }

  override get reason(): string {
    return "Switching Protocols";
  }

  /** The subprotocol that was chosen. */
  get protocol(): string | undefined {
    return this.#protocol;
  }

  /** Whether the socket is closed or closing. */
  get closed(): boolean {
    return this.closeCode !== undefined;
  }

  /** The code of whichever side began to close; 1006 if the connection just ended. */
  get closeCode(): number | undefined {
    return this.#channel?.closeCode;
  }

  get closeReason(): string | undefined {
    return this.closed ? this.#channel?.closeReason : undefined;
  }

  /** Why the socket broke, or which limit closed it. */
  exception(): Error | undefined {
    return this.#channel?.error;
  }

  /** Whether `prepare` would accept this request, and with which subprotocol. Never throws. */
  canPrepare(request: Request<unknown>): { ok: boolean; protocol: string | undefined } {
    const handshake = readHandshake(request, this.#protocols);
    return handshake instanceof HTTPException
      ? { ok: false, protocol: undefined }
      : { ok: true, ...handshake };
  }

  /** Completes the handshake, or rejects with the 400 or 426 that says what is wrong with it. */
  override prepare(request: Request<unknown>): Promise<void> {
    if (this.transaction === undefined) {
      const handshake = readHandshake(request, this.#protocols);
      if (handshake instanceof HTTPException) return handled(Promise.reject(handshake));
      this.#protocol = handshake.protocol;
    }
    return super.prepare(request);
  }

  /** Each message in turn. The loop ends when the socket closes. */
  [Symbol.asyncIterator](): AsyncIterableIterator<WebSocketMessage> {
    return this.channel;
  }

  /** The next message. Rejects with `ClientDisconnectedError` when the socket has closed. */
  receive(options?: ReceiveOptions): Promise<WebSocketMessage> {
    return handled(this.#receive(options));
  }

  receiveStr(options?: ReceiveOptions): Promise<string> {
    return handled(this.#receiveData("text", options) as Promise<string>);
  }

  receiveBytes(options?: ReceiveOptions): Promise<Uint8Array> {
    return handled(this.#receiveData("binary", options) as Promise<Uint8Array>);
  }

  receiveJson<T = unknown>(options?: ReceiveOptions): Promise<T> {
    const parse = (text: string): T => {
      try {
        return JSON.parse(text);
      } catch {
        throw new WebSocketError(WSCloseCode.INVALID_TEXT, "The message is not valid JSON.");
      }
    };
    return handled(this.receiveStr(options).then(parse));
  }

  /** Resolves when there is room for more. Rejects with `ClientDisconnectedError` when the socket has closed. */
  sendStr(data: string): Promise<void> {
    return typeof data === "string" ? this.channel.send(data) : wrongType("sendStr", data);
  }

  sendBytes(data: Uint8Array): Promise<void> {
    return data instanceof Uint8Array ? this.channel.send(data) : wrongType("sendBytes", data);
  }

  sendJson(data: unknown): Promise<void> {
    const text: string | undefined = JSON.stringify(data);
    return text === undefined ? wrongType("sendJson", data) : this.channel.send(text);
  }

  ping(message: string | Uint8Array = ""): Promise<void> {
    if ((typeof message === "string" || message instanceof Uint8Array) && Buffer.byteLength(message) <= 125)
      return this.channel.sendPing(message);
    return invalidArgument("ping() takes a string or a Uint8Array of at most 125 bytes.");
  }

  /**
   * Sends this socket all that is published to a topic, until `unsubscribe` or the close. It holds at once in this
   * process and its workers. The promise resolves when it holds for other machines too, and never rejects.
   */
  subscribe(topic: string): Promise<void> {
    return this.channel.subscribe(topicName(topic));
  }

  unsubscribe(topic: string): void {
    this.channel.unsubscribe(topicName(topic));
  }

  /** Closes after all that was sent. Gives false if the socket was closed or closing already. */
  async close(options: { code?: number; message?: string } = {}): Promise<boolean> {
    if (typeof options !== "object") return invalidArgument("Call it as close({ code, message }).");
    const { code = WSCloseCode.OK, message = "" } = options;
    if (typeof message !== "string")
      return invalidArgument(`The message of close() must be a string; got ${typeof message}.`);
    const first = !this.closed;
    await this.channel.close(checkCloseCode(code), message);
    return first;
  }

  override write(): Promise<void> {
    return Promise.reject(
      new HalyardError(
        "HALYARD_RESPONSE_STATE",
        "A WebSocket is written with sendStr, sendBytes or sendJson.",
      ),
    );
  }

  /** @internal */
  get channel(): Channel {
    if (this.#channel !== undefined) return this.#channel;
    throw new HalyardError(
      "HALYARD_RESPONSE_STATE",
      "Call `await ws.prepare(request)` before using a WebSocket.",
    );
  }

  /** @internal */
  override async breakOff(error: unknown): Promise<void> {
    const channel = this.#channel;
    if (channel === undefined) this.transaction?.exchange.cut();
    else if (error instanceof WebSocketError) await channel.close(error.closeCode, error.message);
    else if (error instanceof HTTPException && error.status < 500)
      await channel.close(WSCloseCode.POLICY_VIOLATION, error.message);
    else if (error instanceof HalyardError && error.code === "HALYARD_SLOW_SUBSCRIBER")
      await channel.close(WSCloseCode.TRY_AGAIN_LATER, "");
    else await channel.close(WSCloseCode.INTERNAL_ERROR, "");
  }

  /** @internal */
  protected override async begin({ transaction }: Request): Promise<void> {
    const { exchange } = transaction;
    const { maxMsgSize } = this.#limits;
    const { webSocketHardLimit } = transaction.server.limits;
    if (maxMsgSize > webSocketHardLimit) {
      throw new HalyardError(
        "HALYARD_INVALID_OPTION",
        `maxMsgSize (${maxMsgSize}) is above the runner's webSocketHardLimit (${webSocketHardLimit}). Raise that too.`,
      );
    }
    const { headers } = this.seal(transaction, undefined);
    shareHeaderStrings(exchange.headers());
    const channel = new Channel(transaction, this.#limits);
    const socket = await exchange.upgrade(
      { headers, protocol: this.#protocol, compress: this.#compress, maxMsgSize },
      channel,
    );
    if (socket === undefined) throw transaction.abortReason ?? new ClientDisconnectedError();
    this.#channel = channel;
    channel.open(socket);
  }

  /** @internal */
  protected override async finish(): Promise<void> {
    await this.#channel?.close(WSCloseCode.OK, "");
  }

  async #receive({ timeoutMs }: ReceiveOptions = {}): Promise<WebSocketMessage> {
    const { channel } = this;
    const timer =
      timeoutMs === undefined
        ? undefined
        : setTimeout(() => channel.stopReading(), Math.min(checkLimit("timeoutMs", timeoutMs), MAX_DELAY_MS));
    const step = await channel.next().finally(() => clearTimeout(timer));
    if (!step.done) return step.value;
    if (this.closed) return channel.refuse();
    throw new WebSocketError(WSCloseCode.POLICY_VIOLATION, `No message came within ${timeoutMs} ms.`);
  }

  async #receiveData(type: WebSocketMessage["type"], options?: ReceiveOptions): Promise<string | Uint8Array> {
    const message = await this.#receive(options);
    if (message.type === type) return message.data;
    throw new WebSocketError(
      WSCloseCode.UNSUPPORTED_DATA,
      `Expected a ${type} message, but got a ${message.type} one.`,
    );
  }
}
