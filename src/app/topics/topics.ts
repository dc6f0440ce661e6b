import type { Application } from "../application.ts";

export interface Broker {
  publish(topic: string, data: string | Uint8Array): Promise<void>;
}

/** The topics of one application tree. */
export class Topics {
  /** @internal */
  constructor(_app: Application) {}

  /** @internal Runs on the root, before any cleanup context. */
  async start(_broker: Broker | undefined): Promise<void> {}

  /** @internal Runs after `onShutdown`, while handlers are still running. */
  drain(): void {}

  /** @internal Runs last in cleanup. */
  async stop(): Promise<void> {}
}
