import { readFileSync } from "node:fs";
import { messageOf } from "../core/errors.ts";
import { configError } from "./errors.ts";

/** By the byte-order mark, or else by the zero bytes of a first character in ASCII (YAML 1.2, section 5.2). */
function encodingOf([first, second, third, fourth]: Buffer): string {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return "utf-32";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}

/** The text of a file as editors save it, without its byte-order mark and with plain line ends. */
export function readText(file: string, shownAs: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const missing = (error as NodeJS.ErrnoException).code === "ENOENT";
    throw configError(`${shownAs}: ${missing ? `there is no file ${file}` : messageOf(error)}.`);
  }
  const encoding = encodingOf(bytes);
  if (encoding === "utf-32")
    throw configError(`${shownAs}: the file is in UTF-32, or is not text. Save it as UTF-8.`);
  try {
    return new TextDecoder(encoding, { fatal: true })
      .decode(bytes)
      .replace(/^\uFEFF+/, "")
      .replace(/\r+\n|\r/g, "\n");
  } catch {
    // A legacy code page cannot be told from another, and a wrong guess would change a password in silence.
    const [before = ""] = new TextDecoder(encoding).decode(bytes).split("\uFFFD");
    throw configError(
      `${shownAs}:${before.split("\n").length}: this line is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`,
    );
  }
}
