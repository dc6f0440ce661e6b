import { HalyardError } from "../../core/errors.ts";
import type { ReadonlyMultiDict } from "../../core/multidict.ts";
import { handled, ignore } from "../../core/promises.ts";
import { decodeText } from "../charset.ts";
import { gather } from "../chunks.ts";
import { charsetOf, mediaTypeOf, OCTET_STREAM } from "../media-type.ts";
import { parseJson } from "../request-body.ts";
import type { PartHead } from "./part-head.ts";

/** One part of a multipart body. Read it whole or with `for await`, before you ask for the next. */
export class BodyPartReader implements AsyncIterable<Buffer> {
  /** The name of the form's field. Empty if the body is no form and the part has none. */
  readonly name: string;
  /** Missing for a plain field. It may hold `/` and `..`, so never use it as a path. */
  readonly filename: string | undefined;
  /** In lower case and without parameters. By default `text/plain`, or `application/octet-stream` for a file. */
  readonly contentType: string;
  readonly headers: ReadonlyMultiDict;
  readonly #chunks: AsyncIterableIterator<Buffer>;
  readonly #charset: string | undefined;
  readonly #maxSize: number;
  #whole: Promise<Buffer> | undefined;
  #streamed = false;
  #skipped = false;

  /** @internal `chunks` must be resumable. */
  constructor(
    head: PartHead,
    chunks: AsyncIterableIterator<Buffer>,
    formCharset: string | undefined,
    maxSize: number,
  ) {
    const type = head.headers.get("content-type");
    this.name = head.name ?? "";
    this.filename = head.filename;
    this.contentType = mediaTypeOf(type || (head.filename === undefined ? "text/plain" : OCTET_STREAM));
    this.headers = head.headers;
    this.#chunks = chunks;
    this.#charset = charsetOf(type) ?? formCharset;
    this.#maxSize = maxSize;
  }

  /** The whole part. 413 beyond `clientMaxSize`. */
  read(): Promise<Buffer> {
    if (this.#whole !== undefined) return this.#whole;
    if (this.#streamed || this.#skipped) return handled(Promise.reject(this.#consumed()));
    this.#whole = handled(gather(this.#chunks, this.#maxSize, this.#subject));
    return this.#whole;
  }

  /** The part in its own charset, or the form's, or UTF-8. 415 for an unknown one, 400 for invalid bytes. */
  text(): Promise<string> {
    return handled(this.read().then((bytes) => decodeText(bytes, this.#charset, this.#subject)));
  }

  /** The part parsed as JSON, or 400. `T` is your word; nothing checks it. */
  json<T = unknown>(): Promise<T> {
    return handled(this.text().then((text) => parseJson<T>(text, undefined, this.#subject)));
  }

  /** The part as it arrives, of any size. After a loop that is left early, the next one goes on from there. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer, void> {
    if (this.#whole !== undefined) {
      const whole = await this.#whole;
      if (whole.length > 0) yield whole;
      return;
    }
    this.#streamed = true;
    while (!this.#skipped) {
      const step = await this.#chunks.next();
      if (step.done) return;
      yield step.value;
    }
    throw this.#consumed();
  }

  /** @internal Drops what is unread. A `read()` that is under way ends first. */
  async skip(): Promise<void> {
    await this.#whole?.catch(ignore);
    this.#skipped = true;
    while (!(await this.#chunks.next()).done);
  }

  get #subject(): string {
    return `The part ${JSON.stringify(this.name)}`;
  }

  #consumed(): HalyardError {
    return new HalyardError(
      "HALYARD_BODY_CONSUMED",
      `${this.#subject} has been streamed or skipped. Read each part once, before asking for the next, or use post().`,
    );
  }
}
