import { handled } from "../../core/promises.ts";
import { resumable } from "../chunks.ts";
import { BodyPartReader } from "./body-part-reader.ts";
import { type Frame, framesOf } from "./framing.ts";
import { checkFormPart, parsePartHead } from "./part-head.ts";
import { tooManyFields } from "./refusals.ts";

/** @internal */
export interface MultipartOptions {
  readonly boundary: string;
  readonly charset: string | undefined;
  /** Whether this is `multipart/form-data`, whose parts have names. */
  readonly isForm: boolean;
  readonly maxParts: number;
  /** For a part that is read whole. */
  readonly maxPartSize: number;
}

async function* contentOf(frames: AsyncIterable<Frame>, first?: Buffer): AsyncGenerator<Buffer, void> {
  if (first !== undefined) yield first;
  for await (const frame of frames) {
    if (frame.type !== "content") return;
    yield frame.bytes;
  }
}

/** The parts of a multipart body, in order. The client is held back while they go unread. */
export class MultipartReader implements AsyncIterable<BodyPartReader> {
  /** @internal For the parts yet to come, unless they name their own. */
  charset: string | undefined;
  readonly #parts: AsyncIterableIterator<BodyPartReader, void>;

  /** @internal */
  constructor(chunks: AsyncIterable<Buffer>, options: MultipartOptions) {
    this.charset = options.charset;
    this.#parts = resumable(this.#read(resumable(framesOf(chunks, options.boundary)), options));
  }

  /** The next part, or `undefined` after the last. What is unread of the one before is skipped. */
  next(): Promise<BodyPartReader | undefined> {
    return handled(this.#parts.next().then((step) => (step.done ? undefined : step.value)));
  }

  [Symbol.asyncIterator](): AsyncIterator<BodyPartReader> {
    return this.#parts;
  }

  async *#read(
    frames: AsyncIterable<Frame>,
    options: MultipartOptions,
  ): AsyncGenerator<BodyPartReader, void> {
    let count = 0;
    for await (const frame of frames) {
      if (frame.type !== "head") continue;
      if (++count > options.maxParts) throw tooManyFields(options.maxParts);
      const head = parsePartHead(frame.bytes, this.charset);
      if (options.isForm) checkFormPart(head);
      // Browsers send a file input that was left empty as a file with no name and no content.
      const first = head.filename === "" ? await contentOf(frames).next() : undefined;
      if (first?.done) continue;
      const chunks = resumable(contentOf(frames, first?.value));
      const part = new BodyPartReader(head, chunks, this.charset, options.maxPartSize);
      yield part;
      await part.skip();
    }
  }
}
