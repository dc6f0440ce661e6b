import { HalyardError } from "../core/errors.ts";
import { Queue } from "../core/queue.ts";

/** How a body holds back and releases its sender. */
export interface Flow {
  /** Called for every chunk that arrives while too much is unread, not only for the first. */
  pauseBody(): void;
  resumeBody(): void;
}

const HIGH_WATER = 256 * 1024;

/** What a chunk costs beside its bytes. Counting it bounds a body that comes one byte at a time. */
const CHUNK_OVERHEAD = 128;

/** The bytes of a request body, between the engine that pushes them and the one reader that takes them. */
export class IncomingBody {
  /** The `Content-Length`, if there is one. */
  readonly length: number | undefined;
  /** Whether the last byte has arrived. */
  complete = false;
  /** Whether the sender is being held back. */
  paused = false;
  /** The memory that unread chunks take. */
  weight = 0;
  /** Why the rest will never come. */
  error: Error | undefined;
  /** Called once, at the next chunk, end or failure. */
  wake: (() => void) | undefined;
  readonly #flow: Flow;
  #chunks = new Queue<Buffer>();

  constructor(flow: Flow, length: number | undefined) {
    this.#flow = flow;
    this.length = length;
  }

  /** Whether more is due and nothing holds the sender back, so that the idle limit applies. */
  get waitsForSender(): boolean {
    return !this.complete && !this.paused;
  }

  /** Takes over `chunk`, which may be empty. */
  push(chunk: Buffer, last: boolean): void {
    if (last) this.complete = true;
    if (this.error !== undefined) return;
    if (chunk.length > 0) {
      this.#chunks.push(chunk);
      this.weight += chunk.length + CHUNK_OVERHEAD;
    }
    this.#notify();
    if (last) this.#release();
    else if (this.weight > HIGH_WATER) {
      this.paused = true;
      this.#flow.pauseBody();
    }
  }

  /** Drops what is unread and what is yet to come. A body that has arrived whole stays readable. */
  fail(error: Error): void {
    if (this.complete || this.error !== undefined) return;
    this.error = error;
    this.#chunks = new Queue();
    this.#release();
    this.#notify();
  }

  /** The response is ending, so nobody waits for the rest. */
  discard(): void {
    if (!this.complete && this.error === undefined) this.fail(discarded());
  }

  /** The next chunk, if one is there. */
  take(): Buffer | undefined {
    const chunk = this.#chunks.shift();
    if (chunk === undefined) return undefined;
    this.weight -= chunk.length + CHUNK_OVERHEAD;
    if (this.weight <= HIGH_WATER / 2) this.#release();
    return chunk;
  }

  #release(): void {
    if (!this.paused) return;
    this.paused = false;
    this.#flow.resumeBody();
  }

  #notify(): void {
    const { wake } = this;
    this.wake = undefined;
    wake?.();
  }
}

function discarded(): HalyardError {
  return new HalyardError(
    "HALYARD_BODY_DISCARDED",
    "The response has ended, and the rest of the request body was discarded. Read the body before answering.",
  );
}
