import { Buffer } from "node:buffer";
import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { IncomingBody } from "../incoming-body.ts";

/** How much of a paused body may pile up in memory before the rest goes to a file. */
export const SPILL_FROM = 8 * 1024 * 1024;

/** A client must not fill the disk either. */
const MOST_SPILLED = 4 * 1024 ** 3;

const READ_SIZE = 256 * 1024;

/**
 * The part of a body that the engine has read although it was paused. It goes on reading, without returning
 * to the event loop, for as long as each read fills its 512 KiB buffer; a proxy on loopback can keep that up
 * for a whole upload. Nothing asynchronous can run meanwhile, so this writes synchronously.
 */
export class Spill {
  readonly #file: number;
  #written = 0;
  #read = 0;
  #last = false;

  constructor() {
    const folder = mkdtempSync(join(tmpdir(), "halyard-body-"));
    try {
      this.#file = openSync(join(folder, "body"), "w+", 0o600);
    } finally {
      rmSync(folder, { recursive: true, force: true }); // the file lives on until it is closed
    }
  }

  /** Throws if there is no room. */
  append(chunk: ArrayBuffer, last: boolean): void {
    this.#written += chunk.byteLength;
    if (this.#written > MOST_SPILLED) throw new Error(`More than ${MOST_SPILLED} bytes have arrived unread.`);
    writeFileSync(this.#file, new Uint8Array(chunk));
    this.#last = last;
  }

  /** Hands bytes on until `body` pauses again. Gives whether any are left for later. */
  feed(body: IncomingBody): boolean {
    while (
      !body.paused &&
      !body.complete &&
      body.error === undefined &&
      (this.#read < this.#written || this.#last)
    ) {
      const chunk = Buffer.allocUnsafe(Math.min(READ_SIZE, this.#written - this.#read));
      if (readSync(this.#file, chunk, 0, chunk.length, this.#read) < chunk.length)
        throw new Error("A temporary file has shrunk.");
      this.#read += chunk.length;
      body.push(chunk, this.#last && this.#read === this.#written);
    }
    return body.paused;
  }

  close(): void {
    closeSync(this.#file);
  }
}
