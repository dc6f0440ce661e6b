import type { UwsRequest } from "../../../native-bindings/types.ts";
import { findHeader, listsToken } from "../head-text.ts";
import { badRequest, checkFraming, headTooLarge, type Refusal } from "../refusal.ts";

const METHOD = /^[A-Z][A-Z-]*$/;

function joined(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier}, ${value}`;
}

// `forEach` calls back synchronously, so one function serves all requests and none allocates a closure.
let filling: RequestHead;
function collect(name: string, value: string): void {
  const head = filling;
  head.headers.push(name, value);
  head.size += name.length + value.length + 4;
  switch (name.length) {
    case 6:
      if (name === "expect") head.expect = joined(head.expect, value);
      break;
    case 10:
      if (name === "connection") head.noteConnection(value);
      break;
    case 14:
      if (name === "content-length") head.length = joined(head.length, value);
      break;
    case 17:
      if (name === "transfer-encoding") head.coding = joined(head.coding, value);
      break;
  }
}

/** A copy of the engine's request, which dies when its callback returns. */
export class RequestHead {
  readonly method: string;
  readonly rawPath: string;
  readonly queryString: string;
  readonly headers: string[] = [];
  size: number;
  expect: string | undefined;
  length: string | undefined;
  coding: string | undefined;
  keepAlive = true;
  /** The engine takes any `Connection` of five characters for "close", and nothing else. */
  engineCloses = false;

  constructor(request: UwsRequest, method: string) {
    this.method = method;
    this.rawPath = request.getUrl();
    this.queryString = request.getQuery() ?? "";
    this.size =
      this.method.length + this.rawPath.length + this.queryString.length + " ? HTTP/1.1\r\n\r\n".length;
    filling = this;
    request.forEach(collect);
  }

  noteConnection(value: string): void {
    if (value === "keep-alive") return;
    if (value.length === 5 && findHeader(this.headers, "connection") === value) this.engineCloses = true;
    if (this.engineCloses || listsToken(value, "close")) this.keepAlive = false;
  }

  /** What the engine's parser lets through, but should not. */
  refusal(maxHeaderSize: number): Refusal | undefined {
    if (this.size > maxHeaderSize) return headTooLarge(maxHeaderSize);
    if (this.method !== "GET" && this.method !== "POST" && !METHOD.test(this.method))
      return badRequest("The method is not valid.");
    return checkFraming(this.length, this.coding);
  }
}
