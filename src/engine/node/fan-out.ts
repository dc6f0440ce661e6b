import { Buffer } from "node:buffer";
import type { FanOut } from "../socket.ts";

/** One message as a whole frame, and where in it the payload begins. */
export interface Frame {
  readonly bytes: Buffer;
  readonly offset: number;
  readonly binary: boolean;
}

export interface Member {
  /** Takes `frames`, which `joined` holds end to end, and may hold them back until `release`. */
  take(frames: readonly Frame[], joined: Buffer): void;
  release(): void;
}

/** RFC 6455, section 5.2. A server does not mask, so one frame serves every client. */
function frameOf(data: string | Uint8Array): Frame {
  const binary = typeof data !== "string";
  const length = Buffer.byteLength(data);
  const offset = length < 126 ? 2 : length < 65536 ? 4 : 10;
  const bytes = Buffer.allocUnsafe(offset + length);
  bytes[0] = binary ? 0x82 : 0x81;
  bytes[1] = offset === 2 ? length : offset === 4 ? 126 : 127;
  if (offset === 4) bytes.writeUInt16BE(length, 2);
  if (offset === 10) bytes.writeBigUInt64BE(BigInt(length), 2);
  if (binary) bytes.set(data, offset);
  else bytes.write(data, offset);
  return { bytes, offset, binary };
}

/** Encodes each message once, and gives each socket all its messages of one loop turn in one write. */
export class NodeFanOut implements FanOut {
  readonly #members = new Map<string, Set<Member>>();
  readonly #holding = new Set<Member>();
  /** The latest messages, all for `#topic`. No member has them yet. */
  #run: Frame[] = [];
  #topic = "";
  #scheduled = false;

  subscribe(topic: string, member: Member): void {
    this.handOut();
    this.#members.set(topic, (this.#members.get(topic) ?? new Set()).add(member));
  }

  unsubscribe(topic: string, member: Member): void {
    this.handOut();
    const members = this.#members.get(topic);
    if (members?.delete(member) && members.size === 0) this.#members.delete(topic);
  }

  publish(topic: string, data: string | Uint8Array): void {
    if (topic !== this.#topic) this.handOut();
    this.#topic = topic;
    this.#run.push(frameOf(data));
    if (!this.#scheduled) setImmediate(() => this.#flush());
    this.#scheduled = true;
  }

  /** Gives the members all that has been published, so that what they send next comes after it. */
  handOut(): void {
    const frames = this.#run;
    if (frames[0] === undefined) return;
    this.#run = [];
    const joined = frames.length === 1 ? frames[0].bytes : Buffer.concat(frames.map(({ bytes }) => bytes));
    for (const member of this.#members.get(this.#topic) ?? []) {
      member.take(frames, joined);
      this.#holding.add(member);
    }
  }

  #flush(): void {
    this.#scheduled = false;
    this.handOut();
    for (const member of this.#holding) member.release();
    this.#holding.clear();
  }
}
