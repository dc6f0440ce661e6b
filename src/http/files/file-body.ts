import { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { HalyardError } from "../../core/errors.ts";
import type { Span } from "./ranges.ts";

const lengthOf = (piece: Span | Buffer): number =>
  piece instanceof Uint8Array ? piece.length : piece.end - piece.start + 1;

/** Spans of a file, and any bytes that go between them. */
export class FileBody {
  readonly length: number;
  readonly #source: Buffer | FileHandle;
  readonly #pieces: readonly (Span | Buffer)[];

  static of(text: string): FileBody {
    const bytes = Buffer.from(text);
    return new FileBody(bytes, [bytes]);
  }

  constructor(source: Buffer | FileHandle, pieces: readonly (Span | Buffer)[]) {
    this.#source = source;
    this.#pieces = pieces;
    this.length = pieces.reduce((sum, piece) => sum + lengthOf(piece), 0);
  }

  /** All of it, if the file is in memory. */
  bytes(): Buffer | undefined {
    const source = this.#source;
    if (!(source instanceof Uint8Array)) return undefined;
    const parts = this.#pieces.map((piece) =>
      piece instanceof Uint8Array ? piece : source.subarray(piece.start, piece.end + 1),
    );
    return parts.length === 1 ? parts[0] : Buffer.concat(parts);
  }

  /** Each chunk overwrites the one before, so that a download of any size makes no garbage. */
  async *chunks(chunkSize: number, path: string): AsyncGenerator<Buffer, void> {
    const source = this.#source;
    if (source instanceof Uint8Array) {
      yield this.bytes() as Buffer;
      return;
    }
    const buffer = Buffer.allocUnsafeSlow(Math.min(chunkSize, this.length));
    for (const piece of this.#pieces) {
      if (piece instanceof Uint8Array) {
        yield piece;
        continue;
      }
      for (let position = piece.start; position <= piece.end; ) {
        const wanted = Math.min(buffer.length, piece.end + 1 - position);
        const { bytesRead } = await source.read(buffer, 0, wanted, position);
        if (bytesRead === 0) {
          throw new HalyardError(
            "HALYARD_FILE_TRUNCATED",
            `${path} shrank while it was being sent. To replace a file, write a new one and rename it.`,
          );
        }
        yield buffer.subarray(0, bytesRead);
        position += bytesRead;
      }
    }
  }
}
