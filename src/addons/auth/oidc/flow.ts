import { HTTPBadRequest, type Request, type Response } from "../../../index.ts";
import { digest, randomToken } from "../digest.ts";
import type { Logins } from "../logins.ts";

const VERSION = "v1";
const MAX_AGE_MS = 10 * 60_000;

/** Each tab has a cookie of its own. Without a limit, unfinished logins would fill the request head. */
const MAX_PENDING = 4;

/** The secrets of one trip to the provider. Only the browser that began it has their seed. */
export interface Flow {
  readonly state: string;
  readonly nonce: string;
  readonly codeVerifier: string;
  readonly next: string;
}

function flowOf(seed: string, next: string): Flow {
  return {
    state: digest("state", seed),
    nonce: digest("nonce", seed),
    codeVerifier: digest("pkce", seed),
    next,
  };
}

/** Keeps unfinished logins in cookies. So they cost the server nothing, and any process can finish one. */
export class Flows {
  readonly #logins: Logins<unknown>;
  readonly #prefix: string;

  constructor(logins: Logins<unknown>) {
    this.#logins = logins;
    this.#prefix = `${logins.cookie.name}_flow_`;
  }

  async begin(request: Request, answer: (flow: Flow) => Promise<Response>): Promise<Response> {
    const seed = randomToken();
    const flow = flowOf(seed, this.#logins.origins.next(request) ?? "/");
    const response = await answer(flow);
    const options = this.#logins.cookie.attributes(request);
    const pending = [...request.cookies].map(([name]) => name).filter((name) => this.#isFlowCookie(name));
    // Browsers list the oldest first.
    for (const name of pending.slice(0, 1 - MAX_PENDING).slice(0, MAX_PENDING))
      response.delCookie(name, options);
    const value = [VERSION, seed, Buffer.from(flow.next).toString("base64url")].join(".");
    // A strict cookie would not come back with the provider's redirect.
    const sameSite = options.sameSite === "none" ? "none" : "lax";
    response.setCookie(this.#nameOf(flow.state), value, { ...options, sameSite, maxAgeMs: MAX_AGE_MS });
    return response;
  }

  async finish(request: Request, answer: (flow: Flow) => Promise<Response>): Promise<Response> {
    const state = request.query.get("state") ?? "";
    const [version, seed = "", next = ""] = request.cookies.get(this.#nameOf(state))?.split(".") ?? [];
    if (version !== VERSION || flowOf(seed, "").state !== state)
      throw new HTTPBadRequest({
        text: "This login was not begun in this browser, or has expired. Log in again.",
      });
    // Checked again, since the cookie is the client's.
    const target = this.#logins.origins.target(Buffer.from(next, "base64url").toString());
    const response = await answer(flowOf(seed, target));
    response.delCookie(this.#nameOf(state), this.#logins.cookie.attributes(request));
    return response;
  }

  #nameOf(state: string): string {
    return this.#prefix + digest(state).slice(0, 8);
  }

  #isFlowCookie(name: string): boolean {
    return name.startsWith(this.#prefix) && /^[\w-]{8}$/.test(name.slice(this.#prefix.length));
  }
}
