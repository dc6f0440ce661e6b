import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { loadBinding } from "../../../native-bindings/load.ts";
import type {
  Uws,
  UwsApp,
  UwsListenSocket,
  UwsRequest,
  UwsResponse,
  UwsSocketContext,
} from "../../../native-bindings/types.ts";
import { HalyardError } from "../../core/errors.ts";
import type { Logger } from "../../core/logger.ts";
import { ignore } from "../../core/promises.ts";
import { Linger } from "../linger.ts";
import type { Address, Credentials, EngineLimits, Listen, Listener, ListenOptions } from "../listener.ts";
import { type Refusal, refusalStatusLine } from "../refusal.ts";
import type { FanOut } from "../socket.ts";
import { Watchdog } from "../watchdog.ts";
import { Decoy } from "./decoy.ts";
import { UwsExchange } from "./exchange.ts";
import { RequestHead } from "./request-head.ts";
import { fanOutOf, UwsSocket } from "./socket.ts";
import { spotCheckIsDue } from "./spot-check.ts";

/** What the exchanges and sockets of one listener share. */
export interface UwsSite {
  readonly secure: boolean;
  readonly unixSocket: boolean;
  readonly limits: EngineLimits;
  readonly watchdog: Watchdog;
  readonly logger: Logger;
  readonly linger: Linger;
  readonly decoy: Decoy;
  readonly fanOut: FanOut;
}

/**
 * Runs the ticks and microtasks that Node would run right after the engine's callback. Doing so inside it lets an
 * async handler that waits for no I/O answer with no `onAborted` and no `cork`, which saves a few percent of a small
 * request. Node has deprecated it in its documentation; without it, all works the slower way.
 */
const runQueuedTasks = (process as { _tickCallback?: () => void })._tickCallback;

/** The engine, or the reason why it cannot serve with these limits. */
export function loadUwsEngine(limits: EngineLimits): Listen | string {
  const binding = loadBinding(limits.maxHeaderSize);
  if ("reason" in binding) return `no uWebSockets.js binary loads (${binding.reason})`;
  if (limits.maxHeaderSize > binding.headCap) {
    return `an earlier site fixed the largest request head of uWebSockets.js at ${binding.headCap} bytes`;
  }
  return (options) => listen(binding.uws, options);
}

async function listen(uws: Uws, options: ListenOptions): Promise<Listener> {
  const { address, limits, tls } = options;
  const app = tls === undefined ? uws.App() : createSecureApp(uws, tls);
  const site: UwsSite = {
    secure: tls !== undefined,
    unixSocket: "path" in address,
    limits,
    watchdog: new Watchdog(limits.idleTimeoutMs),
    logger: options.logger,
    linger: new Linger(),
    decoy: new Decoy(uws),
    fanOut: fanOutOf(app),
  };

  function onRequest(
    response: UwsResponse,
    request: UwsRequest,
    method: string,
    context?: UwsSocketContext,
  ): void {
    const head = new RequestHead(request, method);
    const refusal = head.refusal(limits.maxHeaderSize);
    if (refusal !== undefined) return refuse(response, refusal);
    const exchange = new UwsExchange(site, response, head, context);
    options.accept(exchange);
    try {
      if (exchange.unanswered) runQueuedTasks?.();
    } finally {
      exchange.outliveCallback();
    }
  }

  // A route of their own saves the commonest methods a native call, and a second pass through the engine's router.
  app.get("/*", (response, request) => onRequest(response, request, "GET"));
  app.post("/*", (response, request) => onRequest(response, request, "POST"));
  app.any("/*", (response, request) => onRequest(response, request, request.getCaseSensitiveMethod()));
  // This route takes every GET with a key of the right length. The handshake is checked when a handler accepts it.
  app.ws("/*", {
    ...UwsSocket.callbacks,
    upgrade: (response, request, context) => onRequest(response, request, "GET", context),
    compression: uws.SHARED_COMPRESSOR | uws.SHARED_DECOMPRESSOR,
    // Above its cap the engine cuts a socket with no close frame. Up to it, Halyard answers with 1009.
    maxPayloadLength: Math.min(limits.webSocketHardLimit + 1, 2 ** 31 - 1),
    maxBackpressure: 0, // with a limit, it drops messages silently
    idleTimeout: 0,
    sendPingsAutomatically: false,
  });

  let socket: UwsListenSocket | undefined = await bind(uws, app, options);
  const stopListening = (): void => {
    if (socket !== undefined) uws.us_listen_socket_close(socket);
    socket = undefined;
  };
  return {
    port: "host" in address ? uws.us_socket_local_port(socket) : 0,
    stopListening,
    async close() {
      stopListening();
      await site.linger.wait();
      await new Promise(setImmediate); // out of the engine's callbacks, whose responses are still corked
      app.close();
      site.decoy.close();
    },
  };
}

/**
 * Answered a moment later on purpose. The parser goes on after a finished response, and would serve a
 * request smuggled in the body; while a response is pending, it closes the connection instead.
 */
function refuse(response: UwsResponse, refusal: Refusal): void {
  if (spotCheckIsDue()) return response.close();
  const timer = setImmediate(() =>
    response.cork(() => {
      response.writeStatus(refusalStatusLine(refusal));
      response.end(refusal.text, true);
    }),
  );
  response.onAborted(() => clearImmediate(timer));
}

/** The engine reads credentials from files only. They exist for this call, in a folder of this user's alone. */
function createSecureApp(uws: Uws, { key, cert }: Credentials): UwsApp {
  const folder = mkdtempSync(join(tmpdir(), "halyard-tls-"));
  try {
    const files = { key_file_name: join(folder, "key.pem"), cert_file_name: join(folder, "cert.pem") };
    writeFileSync(files.key_file_name, key, { mode: 0o600 });
    writeFileSync(files.cert_file_name, cert);
    return uws.SSLApp(files);
  } catch (cause) {
    throw new HalyardError(
      "HALYARD_TLS",
      'uWebSockets.js refused the key or certificate. Try engine: "node".',
      { cause },
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}

async function bind(uws: Uws, app: UwsApp, { address, reusePort }: ListenOptions): Promise<UwsListenSocket> {
  const socket = await new Promise<UwsListenSocket | false>((resolve) => {
    if ("path" in address) app.listen_unix(resolve, address.path);
    // By default the engine shares a busy port silently.
    else app.listen(address.host, address.port, reusePort ? 0 : uws.LIBUS_LISTEN_EXCLUSIVE_PORT, resolve);
  });
  if (socket) return socket;
  await explainBindFailure(address);
  throw new HalyardError(
    "HALYARD_LISTEN",
    `uWebSockets.js cannot listen on ${Object.values(address).join(":")}.`,
  );
}

/** The engine does not say why a bind failed. Node, trying the same, throws the reason. */
async function explainBindFailure(address: Address): Promise<void> {
  const probe = createServer().listen({ ...address, exclusive: true });
  await once(probe, "listening");
  probe.close(ignore);
}
