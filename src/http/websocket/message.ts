import { HalyardError } from "../../core/errors.ts";

export type WebSocketMessage = { type: "text"; data: string } | { type: "binary"; data: Uint8Array };

/** The close codes of RFC 6455 and its registry. Applications may also use 3000 to 4999. */
export const WSCloseCode = {
  OK: 1000,
  GOING_AWAY: 1001,
  PROTOCOL_ERROR: 1002,
  UNSUPPORTED_DATA: 1003,
  /** Never sent: the peer's close frame had no code. */
  NO_STATUS: 1005,
  /** Never sent: the connection ended without a close frame. */
  ABNORMAL_CLOSURE: 1006,
  INVALID_TEXT: 1007,
  POLICY_VIOLATION: 1008,
  MESSAGE_TOO_BIG: 1009,
  MANDATORY_EXTENSION: 1010,
  INTERNAL_ERROR: 1011,
  SERVICE_RESTART: 1012,
  TRY_AGAIN_LATER: 1013,
  BAD_GATEWAY: 1014,
} as const;

/** The peer did not send what was expected. Uncaught, it closes the socket with `closeCode` and is not logged. */
export class WebSocketError extends HalyardError {
  readonly closeCode: number;

  constructor(closeCode: number, message: string) {
    super("HALYARD_WEBSOCKET", message);
    this.closeCode = closeCode;
  }
}

export function checkCloseCode(code: number): number {
  const registered = code >= 1000 && code <= 1014 && (code < 1004 || code > 1006);
  if (Number.isInteger(code) && (registered || (code >= 3000 && code <= 4999))) return code;
  throw new HalyardError(
    "HALYARD_INVALID_ARGUMENT",
    `${code} cannot be sent as a close code. Use WSCloseCode, or 3000 to 4999.`,
  );
}

/** A close frame has room for 123 bytes of reason. This cuts between characters. */
export function fitReason(reason: string): string {
  return reason.slice(0, new TextEncoder().encodeInto(reason, new Uint8Array(123)).read);
}
