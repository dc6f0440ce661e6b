import { createHash, randomBytes } from "node:crypto";

/** 256 random bits, as 43 base64url characters. */
export function randomToken(): string {
  return randomBytes(32).toString("base64url");
}

/** A key for a store, which shows nothing of its parts. */
export function digest(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("base64url");
}
