import { createHash, randomBytes } from "node:crypto";
import { HalyardError } from "../../index.ts";
import { positive } from "../checks.ts";
import { MemorySessionStore } from "./memory-store.ts";
import type { SessionStore } from "./session-store.ts";
import type { SessionStorage } from "./storage.ts";

export interface ServerStorageOptions {
  /** Default: a `MemorySessionStore`. */
  store?: SessionStore;
  /** The most bytes of JSON in one session. Default 64 KiB. */
  maxSessionSize?: number;
}

const COOKIE = /^[\w-]{43}$/;

/** Hashed, so that whoever reads the store cannot make cookies from it. */
function idOf(name: string, cookie: string): string {
  return createHash("sha256").update(`${name}=${cookie}`).digest("base64url");
}

/** Keeps sessions in a store. The cookie holds only a random id, which the server always chooses. */
export class ServerStorage implements SessionStorage {
  readonly #store: SessionStore;
  readonly #maxSessionSize: number;

  constructor({ store = new MemorySessionStore(), maxSessionSize = 64 * 1024 }: ServerStorageOptions = {}) {
    this.#store = store;
    this.#maxSessionSize = positive("maxSessionSize", maxSessionSize);
  }

  async load(name: string, cookie: string): Promise<{ text: string } | undefined> {
    const text = COOKIE.test(cookie) ? await this.#store.get(idOf(name, cookie)) : undefined;
    return text === undefined ? undefined : { text };
  }

  async save(
    name: string,
    text: string,
    { ttlMs, previous }: { ttlMs: number; previous?: string },
  ): Promise<string | undefined> {
    const size = Buffer.byteLength(text);
    if (size > this.#maxSessionSize) {
      throw new HalyardError(
        "HALYARD_SESSION_TOO_LARGE",
        `The session has ${size} bytes, and maxSessionSize is ${this.#maxSessionSize}. Store less, or raise that.`,
      );
    }
    if (previous !== undefined)
      return (await this.#store.replace(idOf(name, previous), text, ttlMs)) ? previous : undefined;
    const cookie = randomBytes(32).toString("base64url");
    await this.#store.add(idOf(name, cookie), text, ttlMs);
    return cookie;
  }

  remove(name: string, cookie: string): Promise<void> {
    return this.#store.delete(idOf(name, cookie));
  }
}
