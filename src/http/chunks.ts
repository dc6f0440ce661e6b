import { Buffer } from "node:buffer";
import { HTTPRequestEntityTooLarge } from "./client-errors.ts";

export function tooLarge(limit: number, what = "The request body"): HTTPRequestEntityTooLarge {
  return new HTTPRequestEntityTooLarge({ text: `${what} is larger than clientMaxSize (${limit} bytes).` });
}

/** Gathers bytes whole. Tiny chunks are merged as they come, or their objects would outweigh the limit. */
export class Gathering {
  size = 0;
  readonly #limit: number;
  readonly #what: string | undefined;
  readonly #merged: Buffer[] = [];
  #recent: Buffer[] = [];

  constructor(limit: number, what?: string) {
    this.#limit = limit;
    this.#what = what;
  }

  add(chunk: Buffer): void {
    this.size += chunk.length;
    if (this.size > this.#limit) throw tooLarge(this.#limit, this.#what);
    if (this.#recent.push(chunk) < 256) return;
    this.#merged.push(Buffer.concat(this.#recent));
    this.#recent = [];
  }

  whole(): Buffer {
    const chunks = this.#merged.length === 0 ? this.#recent : [...this.#merged, ...this.#recent];
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, this.size);
  }
}

/** All of `chunks`, or 413 as soon as they pass `limit`, with `what` as the subject of the message. */
export async function gather(chunks: AsyncIterable<Buffer>, limit: number, what?: string): Promise<Buffer> {
  const gathering = new Gathering(limit, what);
  for await (const chunk of chunks) gathering.add(chunk);
  return gathering.whole();
}

/**
 * Lets several loops take turns on one generator. Leaving a loop does not end it, and its failure comes again
 * at every later step, where the generator itself would report a clean end.
 */
export function resumable<T>(source: AsyncGenerator<T, void>): AsyncIterableIterator<T, void> {
  let failure: { error: unknown } | undefined;
  const pass = (step: IteratorResult<T, void>): IteratorResult<T, void> => {
    if (failure !== undefined) throw failure.error;
    return step;
  };
  const fail = (error: unknown): never => {
    failure = { error };
    throw error;
  };
  return {
    next: () => source.next().then(pass, fail),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
