import { HalyardError } from "../../index.ts";
import { readRecord, type SessionRecord, writeRecord } from "./record.ts";
import type { Session } from "./session.ts";
import type { SessionStorage } from "./storage.ts";

export interface Settings {
  readonly storage: SessionStorage;
  readonly name: string;
  readonly maxAgeMs: number;
  readonly rolling: boolean;
}

/** What the response must do with the cookie. */
export type CookieChange = "keep" | "delete" | { value: string; ttlMs: number };

interface Loaded {
  readonly cookie: string;
  readonly record: SessionRecord;
  readonly stale: boolean;
}

/** RFC 6265, section 6.1. Browsers drop a larger cookie without a word. */
const MAX_COOKIE_SIZE = 4096;

/** A neighbouring site can plant a cookie of the same name. Each try costs a look-up, so there are few. */
const MAX_CANDIDATES = 3;

/** A session for the length of one request: loaded once, and saved once if it has changed. */
export class RequestSession implements Session {
  readonly #settings: Settings;
  readonly #loaded: Loaded | undefined;
  readonly #isSent: () => boolean;
  readonly #values: Map<string, unknown>;
  readonly #original: string;
  /** The names that this request has set. */
  readonly #written = new Set<string>();
  #regenerated = false;
  #saving: Promise<CookieChange> | undefined;

  static async load(settings: Settings, cookies: string[], isSent: () => boolean): Promise<RequestSession> {
    for (const cookie of cookies.slice(0, MAX_CANDIDATES)) {
      const found = await settings.storage.load(settings.name, cookie);
      const record = found && readRecord(found.text, settings.maxAgeMs);
      if (record)
        return new RequestSession(settings, { cookie, record, stale: found.stale ?? false }, isSent);
    }
    return new RequestSession(settings, undefined, isSent);
  }

  constructor(settings: Settings, loaded: Loaded | undefined, isSent: () => boolean) {
    this.#settings = settings;
    this.#loaded = loaded;
    this.#isSent = isSent;
    this.#values = new Map(Object.entries(loaded?.record.data ?? {}));
    this.#original = JSON.stringify(this);
  }

  get isNew(): boolean {
    return this.#loaded === undefined;
  }

  get(name: string): unknown {
    return this.#values.get(name);
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  set(name: string, value: unknown): void {
    this.#checkUnsent();
    this.#written.add(name);
    if (value === undefined) this.#values.delete(name);
    else this.#values.set(name, value);
  }

  delete(name: string): void {
    this.set(name, undefined);
  }

  regenerate(): void {
    this.#checkUnsent();
    this.#regenerated = true;
  }

  invalidate(): void {
    this.regenerate();
    this.#values.clear();
  }

  toJSON(): Record<string, unknown> {
    return Object.fromEntries(this.#values);
  }

  /** If saving fails, the error's own response is prepared next. That one leaves the cookie alone. */
  save(): Promise<CookieChange> {
    if (this.#saving !== undefined) return this.#saving.catch(() => "keep");
    this.#saving = this.#save();
    return this.#saving;
  }

  async #save(): Promise<CookieChange> {
    const { storage, name } = this.#settings;
    const old = this.#loaded?.cookie;
    if (this.#regenerated && old !== undefined && (await this.#dropValuesIfEnded(old))) return "keep";
    if (this.#values.size === 0) {
      if (old === undefined) return "keep";
      await storage.remove(name, old);
      return "delete";
    }
    const record = this.#nextRecord();
    if (record === undefined) return "keep";
    const ttlMs = Math.max(1, record.expiresAt - Date.now());
    const previous = this.#regenerated ? undefined : old;
    const value = await storage.save(name, writeRecord(record), { ttlMs, previous });
    // Another request has ended this session, and may have set a newer cookie.
    if (value === undefined) return "keep";
    const size = name.length + 1 + encodeURIComponent(value).length;
    if (size > MAX_COOKIE_SIZE) {
      throw new HalyardError(
        "HALYARD_SESSION_TOO_LARGE",
        `The session cookie would have ${size} bytes, and browsers keep ${MAX_COOKIE_SIZE}. Store less, or use ServerStorage.`,
      );
    }
    if (this.#regenerated && old !== undefined) await storage.remove(name, old);
    return { value, ttlMs };
  }

  /** A new id must not carry on a session that another request has ended. Gives true if that leaves nothing. */
  async #dropValuesIfEnded(cookie: string): Promise<boolean> {
    const { storage, name } = this.#settings;
    const inherited = [...this.#values.keys()].filter((key) => !this.#written.has(key));
    if (inherited.length === 0 || (await storage.load(name, cookie)) !== undefined) return false;
    for (const key of inherited) this.#values.delete(key);
    return this.#values.size === 0;
  }

  /** Undefined if there is no reason to write. */
  #nextRecord(): SessionRecord | undefined {
    const { maxAgeMs, rolling } = this.#settings;
    const loaded = this.#loaded;
    const now = Date.now();
    const changed = loaded === undefined || this.#regenerated || JSON.stringify(this) !== this.#original;
    if (changed || (rolling && now - loaded.record.savedAt > maxAgeMs / 10))
      return { savedAt: now, expiresAt: now + maxAgeMs, data: this.toJSON() };
    return loaded.stale ? loaded.record : undefined;
  }

  #checkUnsent(): void {
    if (!this.#isSent()) return;
    throw new HalyardError(
      "HALYARD_RESPONSE_PREPARED",
      "The session is saved with the head of the response, which is final. Change it before prepare().",
    );
  }
}
