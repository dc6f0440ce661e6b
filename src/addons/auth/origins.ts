import { HTTPBadRequest, HTTPForbidden, type Request } from "../../index.ts";
import { invalidOption } from "../checks.ts";
import type { Fields } from "./fields.ts";

const MAX_TARGET_LENGTH = 1024;

/** Any URL will do: it only shows whether a path would leave it. */
const HERE = "http://here.invalid";

function parse(text: string | undefined, base?: string): URL | undefined {
  return text !== undefined && URL.canParse(text, base) ? new URL(text, base) : undefined;
}

function checkOrigin(text: string): string {
  const url = parse(text);
  if (url !== undefined && url.href === `${url.origin}/` && !url.host.includes("*")) return url.origin;
  throw invalidOption(`trustedOrigins takes exact origins, such as "https://example.com"; got "${text}".`);
}

/** Behind a proxy that ends TLS, the page is HTTPS while the request is not. The reverse is never the same origin. */
function isOwn(url: URL, request: Request<unknown>): boolean {
  const schemeFits = url.protocol === "https:" || (url.protocol === "http:" && !request.secure);
  return schemeFits && url.host === parse(`${url.protocol}//${request.host}`)?.host;
}

/** Which pages may use a visitor's cookie, and where a visitor may be sent. */
export class Origins {
  readonly #trusted: ReadonlySet<string>;

  constructor(trusted: readonly string[] = []) {
    if (!Array.isArray(trusted)) throw invalidOption("trustedOrigins must be a list.");
    this.#trusted = new Set(trusted.map(checkOrigin));
  }

  /** Refuses a request that a page of a foreign origin has made. */
  check(request: Request<unknown>): void {
    if (this.#accepts(request)) return;
    throw new HTTPForbidden({
      text: "This request comes from a foreign origin, which is not in trustedOrigins.",
    });
  }

  /** Where a request asks to go next, in its form or its query. A template may well leave that empty. */
  next(request: Request<unknown>, fields: Fields = {}): string | undefined {
    const next = fields.next || request.query.get("next");
    return next ? this.target(next) : undefined;
  }

  /** Checks where a client asks to go next: a path on this site, or a URL of a trusted origin. */
  target(next: unknown): string {
    const url = typeof next === "string" && /^(\/|https?:\/\/)/.test(next) ? parse(next, HERE) : undefined;
    if (url !== undefined && url.href.length <= MAX_TARGET_LENGTH) {
      if (this.#trusted.has(url.origin)) return url.href;
      // `/.//host` has the path `//host`, which a browser would take for another site.
      if (url.origin === HERE && !url.pathname.startsWith("//")) return url.pathname + url.search + url.hash;
    }
    throw new HTTPBadRequest({
      text: `"next" must be a path on this site or a URL of a trusted origin, within ${MAX_TARGET_LENGTH} characters.`,
    });
  }

  #accepts(request: Request<unknown>): boolean {
    const { headers, method } = request;
    const site = headers.get("sec-fetch-site");
    const origin = headers.get("origin");
    // A page cannot forge this header, and it holds even where a proxy has changed `Host`.
    if (site === "same-origin" || site === "none") return true;
    // Following a link: the answer goes to the visitor, not to the page that had the link.
    if (method === "GET" && headers.get("sec-fetch-dest") === "document") return true;
    const source = parse(origin ?? headers.get("referer"));
    if (source !== undefined && this.#trusted.has(source.origin)) return true;
    if (site !== undefined) return false;
    // Browsers name the origin of every request that can change something, and of every WebSocket.
    return origin === undefined || (source !== undefined && isOwn(source, request));
  }
}
