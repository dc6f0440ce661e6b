import { Buffer } from "node:buffer";
import { make as makeSearch } from "multipasta/Search";
import { headTooLarge, malformed } from "./refusals.ts";

/** Each part is its header lines with the blank one, then any number of pieces of content, then its end. */
export type Frame = { type: "head" | "content"; bytes: Buffer } | { type: "end" };

const MAX_HEAD_SIZE = 16 * 1024;
const SLICE = 64 * 1024;
const CRLF = Buffer.from("\r\n");
const NOTHING: Buffer = Buffer.alloc(0);

// What follows a boundary on its line: "--" on the last one, then padding (RFC 2046, section 5.1.1).
const LINE_REST = /^(?:--[ \t]{0,100}[\r\n]|[ \t]{0,100}\r\n)/;
const LINE_REST_BEGUN = /^(?:-|(?:--)?[ \t]{0,100}\r?)$/;
const LINE_REST_SIZE = 104;

/**
 * Cuts a body into frames, on multipasta's search. Its own parser is not used, because what that reports
 * depends on where chunks end: it misses a last "--" that comes apart from its boundary, takes a body that
 * stops inside a part's headers for whole, and reads parts out of an epilogue.
 */
class Framer {
  readonly #frames: Frame[] = [];
  /** Joined into one frame, or content full of false boundaries would cost promises for every few bytes. */
  #content: Buffer[] = [];
  readonly #boundary: string;
  readonly #delimiter: Buffer;
  readonly #search: ReturnType<typeof makeSearch>;
  #state: "content" | "boundary" | "head" | "epilogue" = "content";
  /** The rest of the boundary's line, or the head, as far as it has come. */
  #pending = NOTHING;
  /** The start of what precedes the first boundary. Missing once that has been found. */
  #preamble: string | undefined = "";
  /** What the latest delimiter adds to the content if the rest of its line shows it to be none. */
  #suspect = NOTHING;
  #matches = 0;

  constructor(boundary: string) {
    this.#boundary = boundary;
    this.#delimiter = Buffer.from(`\r\n--${boundary}`);
    this.#search = makeSearch(`\r\n--${boundary}`, (matches, bytes) => {
      // Nothing is reported between two delimiters that touch, so the count may jump.
      for (; this.#matches < matches; this.#matches++) this.#takeDelimiter();
      this.#take(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    });
    // The first boundary has no line break before it.
    this.#search.write(CRLF);
  }

  write(chunk: Buffer): void {
    if (this.#state !== "epilogue") this.#search.write(chunk);
  }

  end(): void {
    this.#search.end();
    // The last boundary needs no line break after it.
    if (this.#state === "boundary" && this.#pending.includes("--")) this.#take(CRLF);
    if (this.#state === "epilogue") return;
    throw malformed(
      this.#preamble === undefined
        ? "it ends before its last boundary"
        : `it has no line ${JSON.stringify(`--${this.#boundary}`)} that ends in CRLF`,
    );
  }

  /** The frames since the last call. */
  drain(): Frame[] {
    this.#flush();
    return this.#frames.splice(0);
  }

  #flush(): void {
    const pieces = this.#content;
    if (pieces.length === 0) return;
    const bytes = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
    this.#frames.push({ type: "content", bytes });
    this.#content = [];
  }

  #takeDelimiter(): void {
    if (this.#state === "boundary") {
      // The delimiter's line break also ends the line of the boundary before it.
      if (LINE_REST.test(`${this.#pending.toString("latin1")}\r\n`)) this.#take(CRLF);
      else this.#takeFalseBoundary(this.#pending);
    }
    this.#suspect = this.#delimiter;
    if (this.#state === "head") {
      // The delimiter's line break may be the blank line after the headers, and is then no content.
      this.#suspect = this.#delimiter.subarray(CRLF.length);
      this.#take(CRLF);
      if (this.#state === "head") throw malformed("the headers of a part do not end in a blank line");
    }
    if (this.#state === "content") this.#state = "boundary";
  }

  #take(bytes: Buffer): void {
    if (this.#state === "content") return this.#takeContent(bytes);
    if (this.#state === "epilogue") return;
    const all = this.#pending.length === 0 ? bytes : Buffer.concat([this.#pending, bytes]);
    this.#pending = NOTHING;
    if (this.#state === "head") this.#takeHead(all);
    else this.#takeLineRest(all);
  }

  #takeContent(bytes: Buffer): void {
    if (bytes.length === 0) return;
    if (this.#preamble === undefined) this.#content.push(bytes);
    else this.#preamble += bytes.toString("latin1", 0, 1024 - this.#preamble.length);
  }

  #takeLineRest(bytes: Buffer): void {
    const text = bytes.toString("latin1", 0, LINE_REST_SIZE);
    const rest = LINE_REST.exec(text)?.[0];
    if (rest === undefined) {
      if (LINE_REST_BEGUN.test(text)) this.#pending = bytes;
      else this.#takeFalseBoundary(bytes);
      return;
    }
    // After a byte-order mark or an indent, the first part would be dropped as a preamble without a word.
    if (this.#preamble?.includes(`--${this.#boundary}\r\n`))
      throw malformed("its first boundary does not begin a line");
    this.#flush();
    if (this.#preamble === undefined) this.#frames.push({ type: "end" });
    this.#preamble = undefined;
    this.#state = rest.startsWith("--") ? "epilogue" : "head";
    this.#take(bytes.subarray(rest.length - CRLF.length));
  }

  /** A line that only begins like a boundary is content. */
  #takeFalseBoundary(rest: Buffer): void {
    this.#state = "content";
    this.#pending = NOTHING;
    this.#takeContent(this.#suspect);
    this.#takeContent(rest);
  }

  /** `bytes` begin with the line break of the boundary, so that a part with no headers ends like any other. */
  #takeHead(bytes: Buffer): void {
    const blank = bytes.subarray(0, MAX_HEAD_SIZE).indexOf("\r\n\r\n");
    if (blank < 0) {
      if (bytes.length >= MAX_HEAD_SIZE) throw headTooLarge();
      this.#pending = bytes;
      return;
    }
    this.#frames.push({ type: "head", bytes: bytes.subarray(CRLF.length, blank + 4) });
    this.#state = "content";
    this.#takeContent(bytes.subarray(blank + 4));
  }
}

/** Takes a chunk only when the frames of the one before have been taken. Those before a fault still come. */
export async function* framesOf(
  chunks: AsyncIterable<Buffer>,
  boundary: string,
): AsyncGenerator<Frame, void> {
  const framer = new Framer(boundary);
  function* after(step: () => void): Generator<Frame, void> {
    try {
      step();
    } finally {
      yield* framer.drain();
    }
  }
  for await (const chunk of chunks) {
    // In slices, since a body that was read whole comes as one chunk, and could make a frame of every few bytes.
    for (let start = 0; start < chunk.length; start += SLICE)
      yield* after(() => framer.write(chunk.subarray(start, start + SLICE)));
  }
  yield* after(() => framer.end());
}
