// The only file of this folder that a program without workers loads.
import { HalyardError } from "../../core/errors.ts";
import type { Engine } from "../../engine/choose.ts";
import type { Listener, ListenOptions } from "../../engine/listener.ts";

/** How sites and stop signals inside a worker reach the primary. */
export interface PrimaryLink {
  /** Resolves when this worker is to shut down. */
  readonly stop: Promise<void>;
  /** Resolves when it is to stop waiting for its handlers. */
  readonly hurry: Promise<void>;
  /** Listens on an address together with the other workers. */
  listen(engine: Engine, options: ListenOptions): Promise<Listener>;
}

/** `link` is set in a worker, before its program starts anything. */
export const primary: { link?: PrimaryLink } = {};

export function refuseUnixSocket(): never {
  throw new HalyardError(
    "HALYARD_INVALID_OPTION",
    "Workers cannot share a Unix socket. Use a port on 127.0.0.1, or one process for each path.",
  );
}
