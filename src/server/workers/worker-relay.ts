import { deserialize, serialize } from "node:v8";
import type { Relay, RelayClient } from "../../app/topics/relay.ts";
import { HalyardError } from "../../core/errors.ts";
import { RESOLVED } from "../../core/promises.ts";
import type { Report } from "./messages.ts";

/** `slot` tells the applications of one worker apart, by the order in which they started. */
type Entry = [slot: number, topic: string, data: string | Uint8Array];

const BATCH_BYTES = 256 * 1024;

/** Only calls that nobody awaits get this far. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;

/**
 * A worker's end of topics: it sends the messages of one loop turn to the primary as one batch. Every worker gets
 * every message, so a subscription is in force at once, with no word to the primary that a message could overtake.
 */
export class WorkerRelay {
  readonly #tell: (report: Report) => Promise<void>;
  readonly #clients = new Map<number, RelayClient>();
  #batch: Entry[] = [];
  #batchWeight = 0;
  #unsentWeight = 0;
  #sent = RESOLVED;

  constructor(tell: (report: Report) => Promise<void>) {
    this.#tell = tell;
  }

  open(client: RelayClient): Relay {
    let slot = 0;
    while (this.#clients.has(slot)) slot++;
    this.#clients.set(slot, client);
    return {
      send: (topic, data, weight) => this.#send([slot, topic, data], weight + topic.length),
      close: () => {
        this.#clients.delete(slot);
        return this.#flush();
      },
    };
  }

  receive(batch: Uint8Array): void {
    if (this.#clients.size === 0) return;
    for (const [slot, topic, data] of deserialize(batch) as Entry[])
      this.#clients.get(slot)?.deliver(topic, data);
  }

  fellBehind(since: Date): void {
    for (const client of this.#clients.values()) client.fellBehind(since);
  }

  #send(entry: Entry, weight: number): Promise<void> {
    if (this.#unsentWeight > MAX_UNSENT_BYTES) {
      throw new HalyardError(
        "HALYARD_PUBLISH_BACKLOG",
        `More than ${MAX_UNSENT_BYTES} bytes are waiting to go to the other workers. Await each publish().`,
      );
    }
    if (this.#batch.push(entry) === 1) setImmediate(() => this.#flush());
    this.#batchWeight += weight;
    this.#unsentWeight += weight;
    if (this.#batchWeight >= BATCH_BYTES) return this.#flush().then(() => new Promise(setImmediate));
    return this.#unsentWeight > 4 * BATCH_BYTES ? this.#sent : RESOLVED;
  }

  #flush(): Promise<void> {
    if (this.#batch.length === 0) return this.#sent;
    const weight = this.#batchWeight;
    this.#sent = this.#tell({ halyard: "topics", batch: serialize(this.#batch) }).then(() => {
      this.#unsentWeight -= weight;
    });
    this.#batch = [];
    this.#batchWeight = 0;
    return this.#sent;
  }
}
