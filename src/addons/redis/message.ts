import { Buffer } from "node:buffer";

// Version 1: the byte 1, then "t" for UTF-8 text or "b" for bytes, then 16 bytes that name the sender, then the data.
const VERSION = 1;
const TEXT = 0x74;
const BYTES = 0x62;
export const SENDER_SIZE = 16;
const HEAD_SIZE = 2 + SENDER_SIZE;

export function writeMessage(sender: Buffer, data: string | Uint8Array): Buffer {
  const text = typeof data === "string";
  return Buffer.concat([Buffer.of(VERSION, text ? TEXT : BYTES), sender, text ? Buffer.from(data) : data]);
}

export function isFrom(sender: Buffer, message: Buffer): boolean {
  return sender.equals(message.subarray(2, HEAD_SIZE));
}

/** Gives undefined for anything that is not version 1. */
export function readMessage(message: Buffer): string | Uint8Array | undefined {
  if (message.length < HEAD_SIZE || message[0] !== VERSION) return undefined;
  if (message[1] === TEXT) return message.toString("utf8", HEAD_SIZE);
  return message[1] === BYTES ? message.subarray(HEAD_SIZE) : undefined;
}
