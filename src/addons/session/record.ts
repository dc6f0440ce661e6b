/** What every storage holds for a session, as JSON. Times are milliseconds since 1970. */
export interface SessionRecord {
  readonly savedAt: number;
  readonly expiresAt: number;
  readonly data: object;
}

const VERSION = 1;

export function writeRecord({ savedAt, expiresAt, data }: SessionRecord): string {
  return JSON.stringify({ v: VERSION, savedAt, expiresAt, data });
}

/** Gives undefined for a record that is damaged, of another version or expired, also by today's `maxAgeMs`. */
export function readRecord(text: string, maxAgeMs: number): SessionRecord | undefined {
  try {
    const { v, savedAt, expiresAt, data } = JSON.parse(text);
    const end = Math.min(expiresAt, savedAt + maxAgeMs);
    const usable = v === VERSION && end > Date.now() && typeof data === "object" && data !== null;
    return usable ? { savedAt, expiresAt: end, data } : undefined;
  } catch {
    return undefined;
  }
}
