// halyard run ./main.ts:Main --set "shopper.items=[tea, lemons]"
import type { Context } from "halyard";
import { Component } from "halyard/components";
import { z } from "zod";

class Basket {
  readonly items: string[] = [];
}

class Shop extends Component {
  start(context: Context): void {
    const basket = new Basket();
    context.addResource(Basket, basket, {
      // This waits until every borrower has dropped the basket.
      teardown: () => console.log(`Shop: sold ${basket.items.join(" and ")}`),
    });
    console.log("Shop: here is a basket");
  }
}

class Shopper extends Component<{ items: string[] }> {
  static configSchema = z.object({ items: z.array(z.string()).default(["bread"]) });

  async start(context: Context): Promise<void> {
    const basket = await context.borrowResource(Basket);
    basket.unwrap().items.push(...this.config.items);
    console.log("Shopper: filled it");
    basket.drop();
    this.exitApp();
  }
}

export class Main extends Component {
  constructor() {
    super();
    // The order does not matter: the shopper waits for the basket.
    this.addComponent("shopper", Shopper);
    this.addComponent("shop", Shop);
  }
}
