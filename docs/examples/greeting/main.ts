// halyard run ./main.ts:Main --set greeting="Good morning" --set farewell="Good night"
import { Component } from "halyard/components";
import { z } from "zod";

const schema = z.object({
  greeting: z.string().default("Hello"),
  farewell: z.string().default("Goodbye"),
});

export class Main extends Component<z.output<typeof schema>> {
  static configSchema = schema;

  start(): void {
    console.log(this.config.greeting);
  }

  stop(): void {
    console.log(this.config.farewell);
  }
}
