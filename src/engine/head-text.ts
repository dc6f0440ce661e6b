import { Buffer } from "node:buffer";

const BEYOND_ASCII = /[^\0-\x7f]/;

export function isAscii(text: string): boolean {
  return !BEYOND_ASCII.test(text);
}

/** Reads text that a parser gave with one character per byte as the UTF-8 that it is. */
export function fromWire(text: string): string {
  return isAscii(text) ? text : Buffer.from(text, "latin1").toString();
}

/** The reverse of `fromWire`. */
export function toWire(text: string): string {
  return isAscii(text) ? text : Buffer.from(text).toString("latin1");
}

/** Whether a comma-separated header lists `token`, which is in lower case. */
export function listsToken(header: string, token: string): boolean {
  return header.split(",").some((item) => item.trim().toLowerCase() === token);
}

/** The first value of `name` in a list of name, value, name, value. */
export function findHeader(headers: readonly string[], name: string): string | undefined {
  for (let i = 0; i < headers.length; i += 2) {
    if (headers[i] === name) return headers[i + 1];
  }
  return undefined;
}
