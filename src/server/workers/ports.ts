import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";

interface Claim {
  /** The port that the workers had last. One that was asked for as 0 stays the same for the whole run. */
  last: number;
  checked?: Promise<number>;
  readonly holders: Set<object>;
}

/** Binds without SO_REUSEPORT, which fails if anyone listens there, with it or without. */
async function probe(host: string, port: number): Promise<number> {
  const server = createServer((socket) => socket.destroy()).listen({ host, port });
  await once(server, "listening");
  const bound = (server.address() as AddressInfo).port;
  await once(server.close(), "close");
  return bound;
}

/** The primary's record of the workers' ports. Left alone, uws workers would share a port with any other server. */
export class Ports {
  readonly #claims = new Map<string, Claim>();

  /** The port to listen on. Rejects with Node's error if no worker has it, and it is not free. */
  claim(holder: object, key: string, host: string, port: number): Promise<number> {
    const claim = this.#claims.get(key) ?? { last: port, holders: new Set() };
    this.#claims.set(key, claim);
    if (claim.checked === undefined || claim.holders.size === 0) {
      claim.checked = probe(host, claim.last).then((bound) => {
        claim.last = bound;
        return bound;
      });
    }
    claim.holders.add(holder);
    return claim.checked;
  }

  release(holder: object, key: string): void {
    this.#claims.get(key)?.holders.delete(holder);
  }

  releaseAll(holder: object): void {
    for (const { holders } of this.#claims.values()) holders.delete(holder);
  }
}
