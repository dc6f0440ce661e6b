import type { UrlDispatcher } from "../../routing/url-dispatcher.ts";

export class Blueprint {
  /** @internal */
  register(_router: UrlDispatcher): void {}
}
