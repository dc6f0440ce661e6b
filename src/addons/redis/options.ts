import type { ConnectionOptions } from "node:tls";
import { HalyardError } from "../../index.ts";
import { requirePeer } from "../peer.ts";

export interface RedisOptions {
  /** `redis://[user:password@]host[:port][/database]`, `rediss://` for TLS, or the path of a Unix socket. */
  url: string;
  /** Begins every key and channel. Give each application that shares a Redis its own. Default `halyard:`. */
  prefix?: string;
  /** How long a connection or a command may take. Default 2 s. */
  timeoutMs?: number;
  /** Settings for TLS, such as `ca`. */
  tls?: ConnectionOptions;
}

export interface Settings extends RedisOptions {
  readonly prefix: string;
  readonly timeoutMs: number;
  /** For messages: it has no password. */
  readonly address: string;
}

function invalid(message: string): HalyardError {
  return new HalyardError("HALYARD_INVALID_OPTION", message);
}

function addressOf(url: unknown): string {
  if (typeof url === "string" && /^\/[^/]/.test(url)) return url.replace(/\?.*/s, "");
  const parsed = typeof url === "string" && /^rediss?:\/\//.test(url) && URL.canParse(url) && new URL(url);
  if (parsed && parsed.host !== "" && /^(\/\d*)?$/.test(parsed.pathname)) return parsed.host;
  // The value is left out, since it may hold a password.
  throw invalid(
    "url must be redis://[user:password@]host[:port][/database], the same with rediss://, or the path of a Unix socket. Percent-encode the password.",
  );
}

/** Checks the options, and that ioredis is there. */
export function settingsOf(options: RedisOptions): Settings {
  const address = addressOf(options?.url);
  const { prefix = "halyard:", timeoutMs = 2000 } = options;
  if (typeof prefix !== "string") throw invalid(`prefix must be a string; got ${typeof prefix}.`);
  if (typeof timeoutMs !== "number" || !(timeoutMs >= 1 && timeoutMs < 2 ** 31))
    throw invalid(`timeoutMs must be a finite number, 1 or more; got ${String(timeoutMs)}.`);
  requirePeer("ioredis", "halyard/redis");
  return { ...options, prefix, timeoutMs, address };
}
