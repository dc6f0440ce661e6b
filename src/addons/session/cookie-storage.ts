import { createSecretKey, hkdfSync, type KeyObject } from "node:crypto";
import { compactDecrypt } from "jose/jwe/compact/decrypt";
import { CompactEncrypt } from "jose/jwe/compact/encrypt";
import { invalidOption } from "../checks.ts";
import type { SessionStorage } from "./storage.ts";

export interface CookieStorageOptions {
  /** Random, and 32 bytes or longer. In a list, the first one seals and all of them open. */
  secret: string | Uint8Array | readonly (string | Uint8Array)[];
}

const PREFIX = "v1.";
const MIN_SECRET_SIZE = 32;
const ALGORITHMS = { keyManagementAlgorithms: ["dir"], contentEncryptionAlgorithms: ["A256GCM"] };

function isSecret(secret: unknown): boolean {
  const usable = typeof secret === "string" || secret instanceof Uint8Array;
  return usable && Buffer.byteLength(secret) >= MIN_SECRET_SIZE;
}

/** Keeps each session in its cookie, encrypted and authenticated. The server holds nothing. */
export class CookieStorage implements SessionStorage {
  readonly #secrets: readonly (string | Uint8Array)[];
  readonly #keys = new Map<string, KeyObject[]>();

  constructor(options: CookieStorageOptions) {
    this.#secrets = [options?.secret].flat();
    if (this.#secrets.length === 0 || !this.#secrets.every(isSecret)) {
      throw invalidOption(
        `CookieStorage needs a secret of at least ${MIN_SECRET_SIZE} bytes. Make one with: openssl rand -base64 32`,
      );
    }
  }

  async load(name: string, cookie: string): Promise<{ text: string; stale: boolean } | undefined> {
    if (!cookie.startsWith(PREFIX)) return undefined;
    for (const [index, key] of this.#keysFor(name).entries()) {
      const opened = await compactDecrypt(cookie.slice(PREFIX.length), key, ALGORITHMS).catch(
        () => undefined,
      );
      if (opened !== undefined) return { text: Buffer.from(opened.plaintext).toString(), stale: index > 0 };
    }
    return undefined;
  }

  async save(name: string, text: string): Promise<string> {
    const sealer = new CompactEncrypt(Buffer.from(text)).setProtectedHeader({ alg: "dir", enc: "A256GCM" });
    return PREFIX + (await sealer.encrypt(this.#keysFor(name)[0] as KeyObject));
  }

  /** There is nothing to remove: a copy of the cookie stays good until it expires. */
  async remove(): Promise<void> {}

  /** The version and the name go into the key, so a value opens neither as another format nor as another cookie. */
  #keysFor(name: string): KeyObject[] {
    let keys = this.#keys.get(name);
    if (keys === undefined) {
      keys = this.#secrets.map((secret) =>
        createSecretKey(Buffer.from(hkdfSync("sha256", secret, "", `halyard session v1 ${name}`, 32))),
      );
      this.#keys.set(name, keys);
    }
    return keys;
  }
}
