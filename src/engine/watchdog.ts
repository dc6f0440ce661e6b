/** A transfer that can stall. */
export interface Watched {
  /** Called at every tick. Whether the transfer is waiting for the peer right now. */
  waitsForPeer(): boolean;
  /** The wait has lasted too long. */
  timeOut(): void;
}

/** uWebSockets.js cuts a connection 8 to 12 s after its timer was armed, so it is rearmed well before. */
const LONGEST_TICK_MS = 3000;

/** One transfer's place in the watchdog's ring. Linking costs less than a `Set` on every request. */
export class Watch {
  readonly subject: Watched | undefined;
  previous: Watch = this;
  next: Watch = this;
  idleTicks = 0;

  constructor(subject: Watched | undefined) {
    this.subject = subject;
  }

  /** Bytes have moved. */
  progress(): void {
    this.idleTicks = 0;
  }

  stop(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this;
    this.next = this;
  }
}

/** Enforces the idle limit on any number of transfers with one timer, which runs only while there are some. */
export class Watchdog {
  readonly #ring = new Watch(undefined);
  readonly #tickMs: number;
  readonly #maxIdleTicks: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(idleTimeoutMs: number) {
    this.#tickMs = Math.max(1, Math.min(LONGEST_TICK_MS, idleTimeoutMs / 4));
    this.#maxIdleTicks = idleTimeoutMs / this.#tickMs;
  }

  watch(subject: Watched): Watch {
    const watch = new Watch(subject);
    watch.previous = this.#ring.previous;
    watch.next = this.#ring;
    watch.previous.next = watch;
    this.#ring.previous = watch;
    this.#timer ??= setInterval(() => this.#tick(), this.#tickMs).unref();
    return watch;
  }

  #tick(): void {
    const watches: Watch[] = [];
    for (let watch = this.#ring.next; watch !== this.#ring; watch = watch.next) watches.push(watch);
    if (watches.length === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    for (const watch of watches) {
      if (watch.next === watch) continue;
      if (!watch.subject?.waitsForPeer()) watch.progress();
      else if (++watch.idleTicks > this.#maxIdleTicks) {
        watch.stop();
        watch.subject.timeOut();
      }
    }
  }
}
