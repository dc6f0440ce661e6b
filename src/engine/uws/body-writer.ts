import type { UwsResponse } from "../../../native-bindings/types.ts";
import { type Deferred, deferred, ignore } from "../../core/promises.ts";
import type { Pending } from "../exchange.ts";

/** What a writer tells its exchange. */
export interface WriterEvents {
  writeHead(response: UwsResponse, text: string): void;
  progressed(): void;
  blocked(): void;
  /** The engine's response object is dead from here on. */
  finished(metBackpressure: boolean): void;
}

const EMPTY = new Uint8Array(0);

/**
 * A chunk and its framing must fit the engine's 16 KiB cork buffer. When a write overflows that buffer
 * while the kernel's is full, 20.51 drops the write.
 */
const SLICE = 16_000;

/** How much of a large write is kept back. A corked write reports success before the kernel has seen it,
 * so it takes one more to find out. */
const RESERVE = 32;

/**
 * Streams a body with backpressure.
 *
 * With a length, `tryEnd` takes what the kernel takes, and says how much. Without one, `write` buffers
 * the rest, and no call says when that buffer is empty again. So after a blocked write this sends one
 * byte per writable event, until one goes through: that proves the buffer empty, and keeps it bounded.
 */
export class BodyWriter {
  readonly #response: UwsResponse;
  readonly #events: WriterEvents;
  readonly length: number | undefined;
  /** Bytes of the body accepted so far. */
  sent = 0;
  #head: string | undefined;
  #rest: Uint8Array = EMPTY;
  #waiting: Deferred<void> | undefined;
  #congested = false;
  #metBackpressure = false;
  #writableDue = false;
  #mayBeCorked = true;
  #leaving = false;
  #ending = false;
  #done = false;

  constructor(response: UwsResponse, head: string, length: number | undefined, events: WriterEvents) {
    this.#response = response;
    this.#head = head;
    this.length = length;
    this.#events = events;
    response.onWritable(() => {
      this.#writableDue = false;
      events.progressed();
      this.retry();
      return true;
    });
  }

  get waiting(): boolean {
    return this.#waiting !== undefined;
  }

  write(chunk: Uint8Array): Pending {
    this.#rest = chunk;
    this.#pump();
    return this.#congested || this.#rest.length > 0 ? this.#wait() : undefined;
  }

  end(): Pending {
    this.#ending = true;
    // After the end, the engine gives a buffered tail 10 s and tells nobody. So make room for it first.
    if (this.#writableDue) return this.#wait();
    this.#finish();
    return undefined;
  }

  /** Tries to move on, whether or not the socket has become writable. */
  retry(): void {
    if (this.#done) return;
    if (this.#rest.length > 0) {
      this.#pump();
      if (this.#rest.length > 0 || (this.#congested && !this.#done)) return this.#events.blocked();
    } else {
      // With `onWritable` set, the engine never drains its buffer by itself. Uncorking does.
      this.#response.cork(ignore);
      this.#events.blocked();
    }
    if (this.#ending && this.#writableDue) return;
    if (this.#ending) this.#finish();
    this.#wake();
  }

  /** The engine has begun a callback for this connection. */
  noteCorked(): void {
    this.#mayBeCorked = true;
  }

  /** Resuming the input makes the engine forget that it was waiting to write. */
  afterResume(): void {
    this.#writableDue = false;
    this.retry();
  }

  /** The connection has closed. */
  abandon(): void {
    this.#done = true;
    this.#rest = EMPTY;
    this.#wake();
  }

  #pump(): void {
    if (this.length === undefined && this.#mayBeCorked) return this.#leaveCallback();
    do {
      this.#response.cork(this.#step);
    } while (!this.#congested && this.#rest.length > 0);
    if (!this.#congested) return;
    this.#metBackpressure = true;
    this.#writableDue = true;
  }

  /** Inside the connection's own callbacks, the cork buffer is not emptied between slices. */
  #leaveCallback(): void {
    if (this.#leaving) return;
    this.#leaving = true;
    setImmediate(() => {
      this.#leaving = false;
      this.#mayBeCorked = false;
      this.retry();
    });
  }

  readonly #step = (): void => {
    const head = this.#head;
    this.#head = undefined;
    if (head !== undefined) this.#events.writeHead(this.#response, head);
    const room = head === undefined ? SLICE : Math.max(1, SLICE - 3 * head.length);
    this.#congested = !(this.length === undefined ? this.#writeChunk(room) : this.#writeCounted(this.length));
  };

  #writeChunk(room: number): boolean {
    const { length } = this.#rest;
    const size = this.#congested ? 1 : length > room ? Math.max(1, Math.min(room, length - RESERVE)) : length;
    const ok = this.#response.write(this.#rest.subarray(0, size));
    this.#advance(size);
    if (ok) this.#events.progressed();
    return ok;
  }

  #writeCounted(total: number): boolean {
    const [ok, done] = this.#response.tryEnd(this.#rest, total);
    const taken = ok || done ? this.#rest.length : this.#response.getWriteOffset() - this.sent;
    this.#advance(taken);
    if (taken > 0) this.#events.progressed();
    if (done) this.#markDone();
    return ok || done;
  }

  #advance(size: number): void {
    this.sent += size;
    this.#rest = size === this.#rest.length ? EMPTY : this.#rest.subarray(size);
  }

  #finish(): void {
    if (this.#done) return;
    this.#markDone();
    this.#response.cork(() => {
      if (this.#head !== undefined) this.#events.writeHead(this.#response, this.#head);
      this.#response.end();
    });
  }

  #markDone(): void {
    this.#done = true;
    this.#events.finished(this.#metBackpressure);
  }

  #wait(): Promise<void> {
    this.#waiting = deferred();
    this.#events.blocked();
    return this.#waiting.promise;
  }

  #wake(): void {
    this.#waiting?.resolve();
    this.#waiting = undefined;
  }
}
