import { Buffer } from "node:buffer";
import type { MultiDict } from "../../core/multidict.ts";
import { checkTextSize, decoderFor, decodeText, isUtf8Label } from "../charset.ts";
import { HTTPBadRequest } from "../client-errors.ts";
import { parseQuery } from "../query.ts";
import { tooManyFields } from "./refusals.ts";

const PERCENT = 0x25;

/** `escaped` has one character for each byte. `what` is the subject of the message if it is not valid. */
export function percentDecode(escaped: string, charset: string, what: string): string {
  if (/%(?![\da-f]{2})/i.test(escaped))
    throw new HTTPBadRequest({
      text: `${what} has a malformed percent-escape. Write a percent sign as %25.`,
    });
  const bytes = Buffer.from(escaped, "latin1");
  let length = 0;
  for (let i = 0; i < bytes.length; i++) {
    const byte = bytes[i] as number;
    bytes[length++] = byte === PERCENT ? Number.parseInt(escaped.slice(i + 1, i + 3), 16) : byte;
    if (byte === PERCENT) i += 2;
  }
  return decodeText(bytes.subarray(0, length), charset, what);
}

function checkFieldCount(text: string, limit: number): void {
  const field = /[^&]+/g;
  for (let count = 1; field.test(text); count++) {
    if (count > limit) throw tooManyFields(limit);
  }
}

function decodeUtf8(escaped: string): string {
  try {
    return escaped.includes("%") ? decodeURIComponent(escaped) : escaped;
  } catch {
    // The slower way, for its message.
    return percentDecode(Buffer.from(escaped).toString("latin1"), "utf-8", "The form");
  }
}

/** The charset is the declared one, or that of a `_charset_` field, which browsers fill in. */
export function parseUrlencoded(body: Buffer, declared: string | undefined, maxFields: number): MultiDict {
  const named = body.includes("_charset_=") ? /(?:^|&)_charset_=([\w-]+)/.exec(latin1(body))?.[1] : undefined;
  const charset = declared ?? named?.toLowerCase();
  // In a legacy charset the escapes stand for its own bytes, so they are undone first and decoded after.
  const legacy = isUtf8Label(charset) || charset?.startsWith("utf-16") ? undefined : charset;
  if (legacy !== undefined) decoderFor(legacy);
  const text = legacy === undefined ? decodeText(body, charset, "The form") : latin1(body);
  checkFieldCount(text, maxFields);
  return parseQuery(text, (component) => {
    const escaped = component.split("+").join(" ");
    return legacy === undefined ? decodeUtf8(escaped) : percentDecode(escaped, legacy, "The form");
  });
}

function latin1(body: Buffer): string {
  checkTextSize(body, "The form");
  return body.toString("latin1");
}
