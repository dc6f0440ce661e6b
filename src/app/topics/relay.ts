/** An application's side of the relay. */
export interface RelayClient {
  deliver(topic: string, data: string | Uint8Array): void;
  /** This process was so far behind that messages were left out, from the time `since` until now. */
  fellBehind(since: Date): void;
}

/** Carries one application's messages to the same application in the other workers. */
export interface Relay {
  /** Keeps `data`. Resolves when there is room for more. Throws if there is none for this one. */
  send(topic: string, data: string | Uint8Array, weight: number): Promise<void>;
  /** Resolves when all that was sent has left. */
  close(): Promise<void>;
}

/** `open` is set in a worker, before any application starts. */
export const relays: { open?: (client: RelayClient) => Relay } = {};
