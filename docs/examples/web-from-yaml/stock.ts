import { Application, type Context } from "halyard";
import { Component } from "halyard/components";
import { z } from "zod";

const schema = z.object({
  item: z.string().default("rope"),
  count: z.number().int().default(0),
});

export class Stock extends Component<z.output<typeof schema>> {
  static configSchema = schema;

  async prepare(context: Context): Promise<void> {
    const app = await context.requestResource(Application);
    app.router.addGet("/stock", () => ({ [this.config.item]: this.config.count }), { name: "stock" });
  }
}
