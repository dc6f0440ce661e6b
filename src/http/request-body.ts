import { Buffer } from "node:buffer";
import { HalyardError } from "../core/errors.ts";
import { handled, lazily } from "../core/promises.ts";
import type { IncomingBody } from "../engine/incoming-body.ts";
import { HTTPRequestEntityTooLarge } from "./client-errors.ts";
import type { Transaction } from "./transaction.ts";

const decompression = lazily(() => import("./decompression.ts"));

export function bodyTooLarge(limit: number): HTTPRequestEntityTooLarge {
  return new HTTPRequestEntityTooLarge({
    text: `The request body is larger than clientMaxSize (${limit} bytes).`,
  });
}

function consumed(): HalyardError {
  return new HalyardError(
    "HALYARD_BODY_CONSUMED",
    "The body is being streamed or has been, and cannot be read twice. Call read() first if you need it again.",
  );
}

function join(chunks: Buffer[], size: number): Buffer {
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size);
}

/** Gathers a body whole. Tiny chunks are merged as they come, or their objects would outweigh the limit. */
class Gathering {
  readonly #limit: number;
  readonly #merged: Buffer[] = [];
  #recent: Buffer[] = [];
  #size = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  add(chunk: Buffer): void {
    this.#size += chunk.length;
    if (this.#size > this.#limit) throw bodyTooLarge(this.#limit);
    if (this.#recent.push(chunk) < 256) return;
    this.#merged.push(Buffer.concat(this.#recent));
    this.#recent = [];
  }

  whole(): Buffer {
    return join(this.#merged.length === 0 ? this.#recent : [...this.#merged, ...this.#recent], this.#size);
  }
}

/** All of `chunks`, or 413 as soon as they pass `limit`. */
export async function gather(chunks: AsyncIterable<Buffer>, limit: number): Promise<Buffer> {
  const gathering = new Gathering(limit);
  for await (const chunk of chunks) gathering.add(chunk);
  return gathering.whole();
}

/** With callbacks, since an async iterator costs several promises a chunk and every JSON request comes here. */
function gatherPlain(source: IncomingBody, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if ((source.length ?? 0) > limit) throw bodyTooLarge(limit);
    const gathering = new Gathering(limit);
    (function pull(): void {
      try {
        for (let chunk = source.take(); chunk !== undefined; chunk = source.take()) gathering.add(chunk);
        if (source.error !== undefined) reject(source.error);
        else if (source.complete) resolve(gathering.whole());
        else source.wake = pull;
      } catch (error) {
        reject(error);
      }
    })();
  });
}

async function* chunksOf(source: IncomingBody): AsyncGenerator<Buffer, void> {
  for (;;) {
    const chunk = source.take();
    if (chunk !== undefined) yield chunk;
    else if (source.error !== undefined) throw source.error;
    else if (source.complete) return;
    else {
      await new Promise<void>((resolve) => {
        source.wake = resolve;
      });
    }
  }
}

/** A request's body, decompressed. It is either read whole and kept, or streamed once. */
export class RequestBody {
  readonly #transaction: Transaction;
  readonly #coding: string | undefined;
  #whole: Promise<Buffer> | undefined;
  #stream: AsyncGenerator<Buffer, void> | undefined;

  constructor(transaction: Transaction, coding: string | undefined) {
    this.#transaction = transaction;
    this.#coding = coding;
  }

  read(limit: number): Promise<Buffer> {
    if (this.#whole !== undefined) return this.#whole;
    if (this.#stream !== undefined) return Promise.reject(consumed());
    const source = this.#transaction.exchange.body;
    const plain = source !== undefined && this.#coding === undefined;
    this.#whole = handled(plain ? gatherPlain(source, limit) : gather(this.#decoded(), limit));
    return this.#whole;
  }

  /** A loop that is left early loses nothing: the next one goes on from there. */
  async *stream(): AsyncGenerator<Buffer, void> {
    if (this.#whole !== undefined) {
      const whole = await this.#whole;
      if (whole.length > 0) yield whole;
      return;
    }
    this.#stream ??= this.#decoded();
    for (let step = await this.#stream.next(); !step.done; step = await this.#stream.next()) yield step.value;
  }

  async *#decoded(): AsyncGenerator<Buffer, void> {
    const source = this.#transaction.exchange.body;
    if (source === undefined) return;
    if (this.#coding === undefined) yield* chunksOf(source);
    else yield* (await decompression()).decompress(chunksOf(source), this.#coding, this.#transaction);
  }
}
