import { ignore } from "../core/promises.ts";
import { StreamResponse } from "./stream-response.ts";

/** They describe the upstream connection, not this one. */
const HOP_BY_HOP = ["connection", "keep-alive", "upgrade", "proxy-connection", "trailer"];

/** A fetch `Response` that a handler has returned. Its body is streamed once the middlewares have seen it. */
export class FetchResponse extends StreamResponse {
  readonly #source: globalThis.Response;
  #copying: Promise<void> | undefined;

  constructor(source: globalThis.Response) {
    super({ status: source.status, reason: source.statusText || undefined, headers: source.headers });
    this.#source = source;
    for (const name of HOP_BY_HOP) this.headers.delete(name);
    // `fetch` has decoded the body, but kept the headers of the encoded one.
    if (source.type !== "default" && this.headers.delete("content-encoding")) this.contentLength = undefined;
    if (source.body === null && source.type === "default") this.contentLength ??= 0;
  }

  override writeEof(): Promise<void> {
    if (!this.prepared) return super.writeEof();
    this.#copying ??= this.#copy().then(() => super.writeEof());
    return this.#copying;
  }

  async #copy(): Promise<void> {
    const { transaction } = this;
    const reader = this.#source.body?.getReader();
    if (reader === undefined || transaction === undefined) return;
    const cancel = (): void => void reader.cancel().catch(ignore);
    transaction.signal.addEventListener("abort", cancel);
    transaction.defer(cancel);
    if (!this.sendsBody(transaction)) return;
    transaction.signal.throwIfAborted();
    for (let step = await reader.read(); !step.done; step = await reader.read()) await this.write(step.value);
  }
}
