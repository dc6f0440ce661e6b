import { HTTPServiceUnavailable } from "../../../index.ts";

/** Lets a few hashes run at once. They share Node's four threads with files and DNS, and each takes much memory. */
export class HashQueue {
  readonly #waiting: (() => void)[] = [];
  readonly #maxWaiting: number;
  #free: number;

  constructor(maxRunning: number, maxWaiting: number) {
    this.#free = maxRunning;
    this.#maxWaiting = maxWaiting;
  }

  /** Work whose client has left by its turn is skipped. */
  async run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.#free > 0) this.#free--;
    else if (this.#waiting.length < this.#maxWaiting) await new Promise<void>((go) => this.#waiting.push(go));
    else {
      throw new HTTPServiceUnavailable({
        text: `Too many passwords are waiting to be checked (maxQueuedHashes is ${this.#maxWaiting}).`,
        headers: { "retry-after": "5" },
      });
    }
    try {
      signal?.throwIfAborted();
      return await work();
    } finally {
      const next = this.#waiting.shift();
      if (next === undefined) this.#free++;
      else next();
    }
  }
}
