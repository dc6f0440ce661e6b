import { Buffer } from "node:buffer";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Deferred, deferred, handled, RESOLVED } from "../../core/promises.ts";
import { Exchange, type Head, type Pending } from "../exchange.ts";
import { findHeader } from "../head-text.ts";
import { type Flow, IncomingBody } from "../incoming-body.ts";

export interface MemoryRequest {
  readonly method: string;
  /** The path and the query, percent-encoded. */
  readonly target: string;
  /** In the form of `Exchange.headers`. */
  readonly headers: readonly string[];
  readonly body?: AsyncIterable<Uint8Array> | undefined;
  readonly secure?: boolean | undefined;
  readonly remote?: string | undefined;
}

export interface MemoryResponse {
  /** `length` is what a `Content-Length` header would say. */
  readonly head: Head;
  readonly body: ReadableStream<Uint8Array> | undefined;
}

const WINDOW = 64 * 1024;

/** A request with no socket. It has backpressure both ways, and a client that can leave, but no WebSockets. */
export class MemoryExchange extends Exchange implements Flow {
  readonly method: string;
  readonly rawPath: string;
  readonly queryString: string;
  readonly version = "1.1";
  readonly secure: boolean;
  readonly unixSocket = false;
  readonly keepAlive = true;
  readonly expect: string | undefined;
  readonly body: IncomingBody | undefined;
  /** Called when the response is whole or the client is gone. */
  onOver: (() => void) | undefined;
  readonly #request: MemoryRequest;
  readonly #answer = deferred<MemoryResponse>();
  #output: ReadableStreamDefaultController<Uint8Array> | undefined;
  #room: Deferred<void> | undefined;
  #resumed: Deferred<void> | undefined;
  /** Bytes written since the event loop last had a turn. */
  #burst = 0;
  #done = false;

  constructor(request: MemoryRequest) {
    super();
    const [, path = "", query = ""] = request.target.match(/^([^?]*)\??(.*)$/s) ?? [];
    this.method = request.method.toUpperCase();
    this.rawPath = path;
    this.queryString = query;
    this.secure = request.secure ?? false;
    this.expect = findHeader(request.headers, "expect");
    this.#request = request;
    const declared = findHeader(request.headers, "content-length");
    const length = declared === undefined ? undefined : Number(declared);
    if (request.body === undefined || length === 0) return;
    this.body = new IncomingBody(this, length);
    this.#upload(request.body, this.body).catch((error) => this.disconnect(error));
  }

  /** Resolves with the head. Rejects if the exchange is cut before there is one. */
  get response(): Promise<MemoryResponse> {
    return this.#answer.promise;
  }

  /** The client leaves, or the server cuts it off. Whoever waits for the response gets `reason`. */
  disconnect(reason: unknown): void {
    if (this.#done || this.gone) return;
    this.leave();
    handled(this.#answer.promise);
    this.#answer.reject(reason);
    this.#output?.error(reason);
    this.#room?.resolve();
    this.onOver?.();
  }

  headers(): string[] {
    // As a parser would.
    return this.#request.headers.map((text) => text.replace(/^[ \t]+|[ \t]+$/g, ""));
  }

  remote(): string | undefined {
    return this.#request.remote;
  }

  writeContinue(): void {
    // The body is on its way already.
  }

  respond(head: Head, body: string | Uint8Array | undefined): Pending {
    if (body === undefined) this.#answer.resolve({ head, body });
    else {
      const bytes = Buffer.from(body);
      this.start({ ...head, length: bytes.length });
      if (bytes.length > 0) this.#output?.enqueue(bytes);
    }
    return this.end();
  }

  start(head: Head): void {
    if (this.gone) return;
    const body = new ReadableStream<Uint8Array>(
      {
        start: (controller) => {
          this.#output = controller;
        },
        pull: () => this.#room?.resolve(),
        cancel: (reason) => this.disconnect(reason),
      },
      new ByteLengthQueuingStrategy({ highWaterMark: WINDOW }),
    );
    this.#answer.resolve({ head, body });
  }

  write(chunk: Uint8Array): Pending {
    if (this.gone || this.#output === undefined) return undefined;
    this.#output.enqueue(Buffer.from(chunk));
    this.#burst += chunk.length;
    if ((this.#output.desiredSize ?? 0) <= 0) this.#room = deferred();
    else if (this.#burst < WINDOW) return undefined;
    // A writer and a reader that only wait for each other would starve every timer, those of timeouts too.
    this.#burst = 0;
    return (this.#room?.promise ?? RESOLVED).then(() => nextTurn());
  }

  end(): Pending {
    this.body?.discard();
    if (!this.gone) this.#output?.close();
    this.#done = true;
    this.onOver?.();
    return undefined;
  }

  cut(): void {
    setImmediate(() => this.disconnect(new Error("The server has cut the response short.")));
  }

  async upgrade(): Promise<undefined> {
    this.disconnect(new Error("A request with no socket cannot become a WebSocket. Use TestClient."));
    return undefined;
  }

  pauseBody(): void {
    this.#resumed ??= deferred();
  }

  resumeBody(): void {
    this.#resumed?.resolve();
    this.#resumed = undefined;
  }

  async #upload(source: AsyncIterable<Uint8Array>, body: IncomingBody): Promise<void> {
    for await (const chunk of source) {
      if (body.error !== undefined) return;
      body.push(Buffer.from(chunk), false);
      await this.#resumed?.promise;
    }
    body.push(Buffer.alloc(0), true);
  }
}
