import { isIPv6 } from "node:net";
import { HTTPTooManyRequests, type Request } from "../../../index.ts";
import { positiveIntegers } from "../../checks.ts";
import { digest } from "../digest.ts";
import type { LoginStore } from "../login-store.ts";
import type { HashQueue } from "./hash-queue.ts";

/** How many wrong passwords are taken within a window. */
export interface ThrottleOptions {
  /** For one name from one address. Default 10. */
  attempts?: number;
  /** For one name from all addresses. Default 100. */
  attemptsPerUser?: number;
  /** For all names from one address. Default 100. */
  attemptsPerAddress?: number;
  /** Registrations from one address, and password changes, successful or not. Default 100. */
  registrationsPerAddress?: number;
  /** Default 15 minutes. */
  windowMs?: number;
}

const DEFAULTS = {
  attempts: 10,
  attemptsPerUser: 100,
  attemptsPerAddress: 100,
  registrationsPerAddress: 100,
  windowMs: 15 * 60_000,
};

/** One IPv6 subscriber has a whole /64 to choose from. */
function networkOf({ remote = "" }: Request<unknown>): string {
  const address = remote.replace(/^::ffff:(?=\d+\.)|%.*/gi, "");
  if (!isIPv6(address)) return address;
  const [head = [], tail = []] = address.split("::").map((side) => side.split(":").filter(Boolean));
  const groups = [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16))
    .join(":");
}

/** An attempt is counted before its password is checked, and refunded if it was right. So none can slip past. */
export class Throttle {
  readonly #store: LoginStore;
  readonly #queue: HashQueue;
  readonly #limits: typeof DEFAULTS;

  constructor(store: LoginStore, queue: HashQueue, options?: ThrottleOptions) {
    this.#store = store;
    this.#queue = queue;
    this.#limits = positiveIntegers(DEFAULTS, options);
  }

  /** Runs `verify` in its turn, or rejects with 429. `verify` gives undefined for a wrong password. */
  async attempt<T>(
    request: Request<unknown>,
    nameKey: string,
    verify: () => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const network = networkOf(request);
    const refunds: string[] = [];
    try {
      // Before the queue, so that one address cannot fill it.
      refunds.push(await this.#take("attemptsPerAddress", network));
      return await this.#queue.run(async () => {
        // In the queue, so that many right passwords at once do not count as many attempts.
        refunds.push(await this.#take("attempts", nameKey, network));
        refunds.push(await this.#take("attemptsPerUser", nameKey));
        const result = await verify();
        const taken = refunds.splice(0);
        if (result !== undefined) await this.#refund(taken);
        return result;
      }, request.signal);
    } finally {
      await this.#refund(refunds);
    }
  }

  /** Counts a request that has a new password hashed. */
  async countRegistration(request: Request<unknown>): Promise<void> {
    await this.#take("registrationsPerAddress", networkOf(request));
  }

  async #take(limit: keyof ThrottleOptions, ...subject: string[]): Promise<string> {
    const key = digest(limit, ...subject);
    const waitMs = await this.#store.takeAttempt(key, this.#limits[limit], this.#limits.windowMs);
    if (waitMs === 0) return key;
    const seconds = Math.ceil(waitMs / 1000);
    throw new HTTPTooManyRequests({
      text: `Too many attempts (throttle.${limit} is ${this.#limits[limit]}). Try again in ${seconds} s.`,
      headers: { "retry-after": String(seconds) },
    });
  }

  async #refund(keys: string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.#store.refundAttempt(key)));
  }
}
