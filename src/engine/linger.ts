import { setTimeout as sleep } from "node:timers/promises";

/**
 * The last few bytes of a connection can be out of sight: a close frame on its way, or the tail of a
 * stream in the engine's buffer. A listener that closes right then waits a moment first.
 */
export class Linger {
  #until = 0;

  extend(durationMs: number): void {
    this.#until = Math.max(this.#until, performance.now() + durationMs);
  }

  async wait(): Promise<void> {
    const remainingMs = this.#until - performance.now();
    if (remainingMs > 0) await sleep(remainingMs);
  }
}

export const CLOSE_FRAME_LINGER_MS = 50;
export const STREAM_TAIL_LINGER_MS = 250;
