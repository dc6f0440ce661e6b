import type { SessionStore } from "../session/index.ts";
import { OnDemand } from "./connection.ts";
import { type RedisOptions, settingsOf } from "./options.ts";

/** Sessions in Redis, for `new ServerStorage({ store })`. It connects on first use. */
export class RedisSessionStore implements SessionStore {
  readonly #redis: OnDemand;
  /** The format's version is in the key. Version 1: a string with the session's text, which expires with it. */
  readonly #prefix: string;

  constructor(options: RedisOptions) {
    const settings = settingsOf(options);
    this.#redis = new OnDemand(settings);
    this.#prefix = `${settings.prefix}session:v1:`;
  }

  async get(id: string): Promise<string | undefined> {
    return (await this.#redis.run((redis) => redis.get(this.#prefix + id))) ?? undefined;
  }

  async add(id: string, data: string, ttlMs: number): Promise<void> {
    await this.#redis.run((redis) => redis.set(this.#prefix + id, data, "PX", ttlMs));
  }

  async replace(id: string, data: string, ttlMs: number): Promise<boolean> {
    return (await this.#redis.run((redis) => redis.set(this.#prefix + id, data, "PX", ttlMs, "XX"))) !== null;
  }

  async delete(id: string): Promise<void> {
    await this.#redis.run((redis) => redis.del(this.#prefix + id));
  }

  /** Closes the connection. An idle one keeps no process alive, so this is optional. */
  close(): Promise<void> {
    return this.#redis.close();
  }
}
