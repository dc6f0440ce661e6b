// halyard run ./client.ts:EchoClient -- Ahoy there
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import type { Context } from "halyard";
import { CLIApplicationComponent } from "halyard/components";
import { z } from "zod";

export class EchoClient extends CLIApplicationComponent<{ port: number }> {
  static configSchema = z.object({ port: z.number().default(7007) });

  async run(_context: Context, signal: AbortSignal): Promise<number> {
    if (this.args.length === 0) {
      console.error("Give a message after --");
      return 2;
    }
    const socket = connect({ host: "127.0.0.1", port: this.config.port, signal });
    socket.end(this.args.join(" "));
    console.log(`The server says: ${await text(socket)}`);
    return 0;
  }
}
