import type { Listener } from "../listener.ts";
import { MemoryExchange, type MemoryRequest } from "./exchange.ts";

/** Stands for the connections of requests that have none, so that shutdown can cut them like any other. */
export class MemoryListener implements Listener {
  readonly port = 0;
  readonly #open = new Set<MemoryExchange>();

  open(request: MemoryRequest): MemoryExchange {
    const exchange = new MemoryExchange(request);
    this.#open.add(exchange);
    exchange.onOver = () => this.#open.delete(exchange);
    return exchange;
  }

  stopListening(): void {
    // There is no address to free.
  }

  async close(): Promise<void> {
    for (const exchange of this.#open) exchange.disconnect(new Error("The server has shut down."));
  }
}
