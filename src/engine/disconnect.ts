import { HalyardError } from "../core/errors.ts";

/** The connection ended before a read or write could finish. It is never logged as an error. */
export class ClientDisconnectedError extends HalyardError {
  constructor(message = "The client has disconnected.") {
    super("HALYARD_CLIENT_DISCONNECTED", message);
  }
}
