import { MAX_DELAY_MS } from "../../core/promises.ts";
import type { Socket } from "../../engine/socket.ts";

/** Pings at an interval, and gives up on a peer that shows no sign of life within half of it. */
export class Heartbeat {
  /** Set by the socket at any sign of the peer. */
  alive = true;
  readonly #timer: NodeJS.Timeout;

  constructor(intervalMs: number, socket: Socket, giveUp: () => void) {
    let pinged = false;
    this.#timer = setInterval(
      () => {
        pinged = !pinged;
        if (pinged) {
          this.alive = false;
          socket.ping("");
        } else if (!this.alive) {
          socket.bufferedAmount(); // lets the engine see whether the peer is getting through one large message
          // After a busy spell timers run before input is read, so the pong may be waiting.
          setImmediate(() => this.alive || giveUp());
        }
      },
      Math.min(intervalMs / 2, MAX_DELAY_MS),
    );
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
