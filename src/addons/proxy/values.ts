import { isIPv4, isIPv6, SocketAddress } from "node:net";
import { HTTPBadRequest } from "../../index.ts";

/** RFC 7239, section 6: a name or address, then perhaps a port, which may be obfuscated too. */
const NODE = /^(?:\[(?<bracketed>[^\]]+)\]|(?<name>[^:]+))(?::(?:\d{1,5}|_[\w.-]+))?$/;
const HOST = /^(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d+)?$/i;

/** Some proxies report a WebSocket upgrade as ws or wss. */
const SCHEMES = new Map([
  ["http", "http"],
  ["https", "https"],
  ["ws", "http"],
  ["wss", "https"],
]);

export function malformed(header: string, fault: string): HTTPBadRequest {
  return new HTTPBadRequest({ text: `The ${header} header is malformed: ${fault}.` });
}

/** As the engines spell a peer's address, so that one client has one name. */
function canonicalIPv6(address: string): string {
  const bare = address.split("%", 1)[0] as string;
  return new SocketAddress({ address: bare, family: "ipv6" }).address.replace(/^::ffff:(?=\d+\.)/, "");
}

/** An IP address without its port, `unknown`, or an obfuscated name such as `_hidden`. */
export function parseNode(text: string, header: string): string {
  if (isIPv4(text)) return text;
  const { bracketed = text, name = "" } = NODE.exec(text)?.groups ?? {};
  if (isIPv6(bracketed)) return canonicalIPv6(bracketed);
  if (isIPv4(name) || /^_[\w.-]+$/.test(name)) return name;
  // nginx writes "unix:" for a peer on a Unix socket.
  if (name.toLowerCase() === "unknown" || text === "unix:") return "unknown";
  throw malformed(header, "it names a client that is no IP address");
}

export function parseScheme(text: string | undefined, header: string): string | undefined {
  if (!text) return undefined;
  const scheme = SCHEMES.get(text.toLowerCase());
  if (scheme === undefined) throw malformed(header, "the scheme must be http or https");
  return scheme;
}

export function parseHost(text: string | undefined, header: string): string | undefined {
  if (!text) return undefined;
  if (HOST.test(text) && URL.canParse(`http://${text}`)) return text;
  throw malformed(header, "the host must be a name or an address, with an optional port");
}

/** `host` on another port. The scheme's default port is left out, as browsers leave it out of an origin. */
export function withPort(host: string, port: string, scheme: string): string {
  const number = /^\d{1,5}$/.test(port) ? Number(port) : 0;
  if (number < 1 || number > 65535) throw malformed("X-Forwarded-Port", "a port is a number from 1 to 65535");
  const name = host.replace(/:\d*$/, "");
  return number === (scheme === "https" ? 443 : 80) ? name : `${name}:${number}`;
}
