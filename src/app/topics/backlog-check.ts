import type { Audience } from "./audience.ts";

const CHECK_EVERY_BYTES = 256 * 1024;
const CHECK_AFTER_MS = 250;

/**
 * Finds the sockets that do not keep up. A fan-out drops nothing and reports nothing, and asking every socket
 * after every message would cost more than the sending. So they are asked now and then, and a backlog can
 * pass its limit by `CHECK_EVERY_BYTES` and one message.
 */
export class BacklogCheck {
  readonly #unchecked = new Set<Audience>();
  #weight = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Whether the next message will be preceded by a check. */
  get due(): boolean {
    return this.#weight >= CHECK_EVERY_BYTES;
  }

  /** Call it before each delivery. */
  count(audience: Audience | undefined, weight: number): void {
    if (this.due) this.#run();
    this.#weight += weight;
    if (audience === undefined || audience.channels.size === 0) return;
    this.#unchecked.add(audience);
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#run();
    }, CHECK_AFTER_MS).unref();
  }

  #run(): void {
    const audiences = [...this.#unchecked];
    this.#unchecked.clear();
    this.#weight = 0;
    for (const { channels } of audiences) for (const channel of channels) channel.checkBacklog();
  }
}
