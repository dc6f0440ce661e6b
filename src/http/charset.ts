import { Buffer, constants, isUtf8 } from "node:buffer";
import { TextDecoder } from "node:util";
import { HalyardError } from "../core/errors.ts";
import { HTTPBadRequest, HTTPRequestEntityTooLarge, HTTPUnsupportedMediaType } from "./client-errors.ts";

export function isUtf8Label(charset: string | undefined): boolean {
  return charset === undefined || charset === "utf-8" || charset === "utf8";
}

function charsetOfMark(bytes: Buffer): string | undefined {
  if (bytes.length <= 2) return undefined; // with no text after it, more likely two stray bytes
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  return undefined;
}

/** A raised `clientMaxSize` can let in more than a string holds. */
export function checkTextSize(bytes: Buffer, what: string): void {
  if (bytes.length > constants.MAX_STRING_LENGTH)
    throw new HTTPRequestEntityTooLarge({ text: `${what} is too large to be read as text.` });
}

/** A strict decoder, or 415. */
export function decoderFor(charset: string): TextDecoder {
  try {
    return new TextDecoder(charset, { fatal: true });
  } catch {
    throw new HTTPUnsupportedMediaType({ text: `The charset ${JSON.stringify(charset)} is not supported.` });
  }
}

/**
 * Decodes a client's bytes, without the byte-order mark. A mark decides where `charset` leaves it open;
 * the default is UTF-8. Bytes that are not valid give 400, with `what` as the subject of the message.
 */
export function decodeText(bytes: Buffer, charset: string | undefined, what = "The body"): string {
  checkTextSize(bytes, what);
  const label = charset === undefined || charset === "utf-16" ? (charsetOfMark(bytes) ?? charset) : charset;
  if (isUtf8Label(label)) {
    const text = bytes.toString();
    if (!text.includes("\ufffd") || isUtf8(bytes))
      return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  } else {
    const decoder = decoderFor(label as string);
    try {
      // In stream mode, since Node's one-shot path reads windows-1252 as Latin-1 and loses the euro sign.
      return decoder.decode(bytes, { stream: true }) + decoder.decode();
    } catch {}
  }
  throw new HTTPBadRequest({
    text: `${what} is not valid ${label ?? "utf-8"}. Declare its charset in Content-Type.`,
  });
}

/** Text as an engine takes it: engines encode UTF-8 themselves. */
export function encodeText(text: string, charset: string | undefined): string | Buffer {
  if (isUtf8Label(charset)) return text;
  if (charset === "utf-16le") return Buffer.from(text, "utf16le");
  if (/^(iso-8859-1|latin1)$/.test(charset as string) && !/[^\0-\xff]/.test(text))
    return Buffer.from(text, "latin1");
  if (charset === "us-ascii" && !/[^\0-\x7f]/.test(text)) return text;
  throw new HalyardError(
    "HALYARD_CHARSET",
    `Halyard cannot encode this text as ${charset}. Use utf-8, or encode it yourself and pass it as body.`,
  );
}
