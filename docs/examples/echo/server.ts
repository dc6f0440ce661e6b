// halyard run ./server.ts:EchoServer
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { pipeline } from "node:stream/promises";
import type { Context } from "halyard";
import { Component } from "halyard/components";
import { z } from "zod";

export class EchoServer extends Component<{ port: number }> {
  static configSchema = z.object({ port: z.number().default(7007) });

  async start(context: Context): Promise<void> {
    // One task for each connection. A failure ends only that task, and shutdown cancels those that are left.
    const tasks = context.startTaskFactory({ teardownAction: "cancel" });
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      tasks.startTask((signal) => pipeline(socket, socket, { signal }), "echo");
    });
    await once(server.listen(this.config.port, "127.0.0.1"), "listening");
    context.addTeardownCallback(() => server.close());
    console.log(`Echoing on port ${(server.address() as AddressInfo).port}`);
  }
}
