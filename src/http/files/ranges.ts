import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import rangeParser from "range-parser";
import { splitList } from "../headers.ts";

/** Positions in a file, both included. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Many small ranges cost a server far more than they save a client. Past this, it gets the whole file. */
const MAX_RANGES = 32;

/** The spans that a `Range` header asks for; or what is wrong with it; or nothing, to send the whole file. */
export function parseRanges(header: string, size: number): Span[] | string | undefined {
  const [, unit, list = ""] = header.match(/^([\w-]+)=(.*)$/) ?? [];
  if (unit !== undefined && unit.toLowerCase() !== "bytes") return undefined;
  const specs = splitList(list);
  const suffixes = specs.map((spec) => (/^-\d+$/.test(spec) ? Number(spec.slice(1)) : 0));
  if (specs.length > MAX_RANGES || (size === 0 && suffixes.some(Boolean))) return undefined;
  // RFC 9110 reads a suffix that is longer than the file as all of it; range-parser would drop it.
  const clamped = specs.map((spec, i) => ((suffixes[i] as number) > size ? "0-" : spec));
  const spans = rangeParser(size, `bytes=${clamped.join(",")}`, { combine: true });
  if (spans === -2)
    return "The Range header is malformed. Write it as bytes=0-499, bytes=500- or bytes=-500.";
  return spans === -1 ? `The Range header selects none of the file's ${size} bytes.` : spans;
}

export function contentRange({ start, end }: Span, size: number): string {
  return `bytes ${start}-${end}/${size}`;
}

/** Several spans as one `multipart/byteranges` body. */
export function multipartRanges(
  spans: readonly Span[],
  size: number,
  partType: string,
): { type: string; pieces: (Span | Buffer)[] } {
  const boundary = randomUUID();
  const parts = spans.flatMap((span, i) => [
    Buffer.from(
      `${i === 0 ? "" : "\r\n"}--${boundary}\r\ncontent-type: ${partType}\r\ncontent-range: ${contentRange(span, size)}\r\n\r\n`,
    ),
    span,
  ]);
  return {
    type: `multipart/byteranges; boundary=${boundary}`,
    pieces: [...parts, Buffer.from(`\r\n--${boundary}--\r\n`)],
  };
}
