import { Buffer, isUtf8 } from "node:buffer";
import { HalyardError } from "../core/errors.ts";
import { ignore } from "../core/promises.ts";
import { splitList } from "./headers.ts";
import { allowsBody } from "./status.ts";
import { StreamResponse } from "./stream-response.ts";
import type { Transaction } from "./transaction.ts";

/** They describe the upstream connection, not this one. */
const HOP_BY_HOP = ["connection", "keep-alive", "upgrade", "proxy-connection", "trailer"];

/** `fetch` holds a header as one character for each byte. Sent as text, UTF-8 would be encoded twice. */
function textOf(value: string): string {
  if (!/[\x80-\xff]/.test(value)) return value;
  const bytes = Buffer.from(value, "latin1");
  return isUtf8(bytes) ? bytes.toString() : value;
}

/** `fetch` decodes a body only if it knows all its codings, and does not say so. It knows zstd from undici 7.11. */
function fetchDecodes(coding: string): boolean {
  if (!/^zstd$/i.test(coding)) return /^(?:x-gzip|gzip|deflate|br)$/i.test(coding);
  return (process.versions.undici ?? "").localeCompare("7.11", "en", { numeric: true }) >= 0;
}

/** A fetch `Response` that a handler has returned. Its body is streamed once the middlewares have seen it. */
export class FetchResponse extends StreamResponse {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #copying: Promise<void> | undefined;

  constructor(source: globalThis.Response, transaction: Transaction) {
    super({ status: source.status, reason: textOf(source.statusText) || undefined });
    if (source.bodyUsed || source.body?.locked) {
      throw new HalyardError(
        "HALYARD_RESPONSE_REUSED",
        "The body of this fetch Response has been read. Return a new one, or read a clone() of it.",
      );
    }
    this.#reader = source.body?.getReader();
    // Also if it is never sent, or the upstream connection would stay open until garbage collection.
    if (transaction.over) this.#cancel();
    else if (this.#reader !== undefined) transaction.defer(() => this.#cancel());
    const { headers } = this;
    for (const [name, value] of source.headers) headers.add(name, textOf(value));
    for (const name of [...splitList(headers.get("connection") ?? ""), ...HOP_BY_HOP]) headers.delete(name);
    if (source.type === "default") {
      if (source.body === null && allowsBody(source.status)) this.contentLength ??= 0;
    } else if (splitList(headers.get("content-encoding") ?? "").every(fetchDecodes)) {
      // `fetch` has decoded the body, but kept the headers of the encoded one.
      if (headers.delete("content-encoding")) this.contentLength = undefined;
    }
  }

  override writeEof(): Promise<void> {
    if (!this.prepared) return super.writeEof();
    this.#copying ??= this.#copy(this.transaction as Transaction).then(() => super.writeEof());
    return this.#copying;
  }

  #cancel(): void {
    this.#reader?.cancel().catch(ignore);
  }

  async #copy(transaction: Transaction): Promise<void> {
    const reader = this.#reader;
    if (reader === undefined || !this.sendsBody(transaction)) return;
    transaction.signal.throwIfAborted();
    transaction.signal.addEventListener("abort", () => this.#cancel());
    for (let step = await reader.read(); !step.done; step = await reader.read()) await this.write(step.value);
  }
}
