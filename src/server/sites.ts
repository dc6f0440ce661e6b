import { chmodSync, lstatSync, rmSync } from "node:fs";
import { connect, isIP } from "node:net";
import { HalyardError } from "../core/errors.ts";
import { ignore } from "../core/promises.ts";
import { chooseEngine, type EngineChoice, type EngineName } from "../engine/choose.ts";
import type { Address, Listener, ListenOptions } from "../engine/listener.ts";
import type { AppRunner } from "./runner.ts";
import type { TlsOptions } from "./tls.ts";
import { primary } from "./workers/link.ts";

export interface SiteOptions {
  tls?: TlsOptions;
  /** Serve HTTP/2 beside HTTP/1.1: by ALPN with `tls`, else by prior knowledge. Needs the node engine. */
  http2?: boolean;
  /** Default: `HALYARD_ENGINE`, or `"auto"`. */
  engine?: EngineChoice;
}

export interface TCPSiteOptions extends SiteOptions {
  /** Default `0.0.0.0`, every IPv4 address. `::` is every address. */
  host?: string;
  /** Default 8080, or 8443 with `tls`. 0 takes a free one. */
  port?: number;
  /** Let other processes listen on this port too. */
  reusePort?: boolean;
}

export interface UnixSiteOptions extends SiteOptions {
  path: string;
  /** Who may connect. Default `0o660`: this user and group. */
  mode?: number;
}

/** An address on which a runner's application is served. */
export abstract class BaseSite {
  /** @internal */
  protected listener: Listener | undefined;
  readonly #runner: AppRunner;
  readonly #options: SiteOptions & { reusePort?: boolean };
  #engine: EngineName | undefined;
  #starting: Promise<void> | undefined;
  #listening = false;

  constructor(runner: AppRunner, options: SiteOptions) {
    this.#runner = runner;
    this.#options = options;
  }

  /** The address as a URL. */
  abstract get name(): string;

  /** The engine that serves it, once it has started. */
  get engine(): EngineName | undefined {
    return this.#engine;
  }

  get listening(): boolean {
    return this.#listening;
  }

  /** Binds the address. A busy one rejects with Node's `EADDRINUSE`, and leaves the runner as it was. */
  async start(): Promise<void> {
    this.#runner.checkServing();
    if (this.#starting !== undefined)
      throw new HalyardError("HALYARD_RUNNER_STATE", "This site has been started already. Make a new one.");
    this.#starting = this.#listen();
    try {
      await this.#starting;
    } catch (error) {
      this.#starting = undefined;
      throw error;
    }
  }

  /** Stops listening. Open connections are served until the runner's cleanup. */
  async stop(): Promise<void> {
    if (!this.#listening) await this.#starting?.catch(ignore);
    this.stopListening();
  }

  /** @internal */
  stopListening(): void {
    this.listener?.stopListening();
    this.#listening = false;
  }

  /** @internal */
  protected get scheme(): string {
    return this.#options.tls === undefined ? "http" : "https";
  }

  /** @internal */
  protected abstract address(): Promise<Address>;

  async #listen(): Promise<void> {
    const runner = this.#runner;
    const { tls, http2 = false, reusePort = false } = this.#options;
    const options: ListenOptions = {
      tls: tls && (await import("./tls.ts")).checkCredentials(tls),
      address: await this.address(),
      http2,
      reusePort,
      limits: runner.traffic.limits,
      logger: runner.app.logger,
      accept: runner.accept,
    };
    const engine = await chooseEngine(this.#options.engine, options);
    const listener = await (primary.link?.listen(engine, options) ?? engine.listen(options));
    if (runner.traffic.draining) await listener.close();
    runner.checkServing();
    this.listener = listener;
    this.#engine = engine.name;
    this.#listening = true;
    runner.attach(this, listener);
  }
}

function hostOf(given: unknown): string {
  const host = typeof given === "string" ? given.replace(/^\[(.*)\]$/, "$1") : "";
  if (isIP(host) !== 0 || /^[^\s:/]+$/.test(host)) return host;
  throw new HalyardError(
    "HALYARD_INVALID_OPTION",
    `host must be one IP address or name, with no scheme or port; got ${JSON.stringify(given)}.`,
  );
}

export class TCPSite extends BaseSite {
  readonly host: string;
  readonly #port: number;

  constructor(runner: AppRunner, options: TCPSiteOptions = {}) {
    super(runner, options);
    this.host = hostOf(options.host || "0.0.0.0");
    this.#port = options.port ?? (options.tls === undefined ? 8080 : 8443);
    if (!Number.isInteger(this.#port) || this.#port < 0 || this.#port > 65535) {
      throw new HalyardError(
        "HALYARD_INVALID_OPTION",
        `port must be a number from 0 to 65535; got ${typeof this.#port} ${this.#port}.`,
      );
    }
  }

  /** Once started, the port that was bound. */
  get port(): number {
    return this.listener?.port ?? this.#port;
  }

  get name(): string {
    return `${this.scheme}://${this.host.includes(":") ? `[${this.host}]` : this.host}:${this.port}`;
  }

  /** @internal Resolved here, since the engines would each pick another address for one name. */
  protected async address(): Promise<Address> {
    if (isIP(this.host) !== 0) return { host: this.host, port: this.#port };
    const found = await (await import("node:dns/promises")).lookup(this.host, { all: true });
    const chosen = found.find(({ family }) => family === 4) ?? found[0];
    return { host: chosen?.address ?? this.host, port: this.#port };
  }
}

/** The shortest `sun_path` among the platforms. uWebSockets.js copies a path without checking its length. */
const MAX_SOCKET_PATH = 103;

export class UnixSite extends BaseSite {
  readonly path: string;
  readonly #mode: number;

  constructor(runner: AppRunner, options: UnixSiteOptions) {
    super(runner, options);
    this.path = options.path;
    this.#mode = options.mode ?? 0o660;
    if (!Number.isInteger(this.#mode) || this.#mode < 0 || this.#mode > 0o777) {
      throw new HalyardError(
        "HALYARD_INVALID_OPTION",
        `mode must be an octal number from 0 to 0o777, such as 0o660; got ${typeof this.#mode} ${this.#mode}.`,
      );
    }
    if (
      typeof this.path !== "string" ||
      !/^[^\0]+$/.test(this.path) ||
      Buffer.byteLength(this.path) > MAX_SOCKET_PATH
    ) {
      throw new HalyardError(
        "HALYARD_INVALID_OPTION",
        `path must be a file name of at most ${MAX_SOCKET_PATH} bytes.`,
      );
    }
  }

  get name(): string {
    return `${this.scheme}://unix:${this.path}`;
  }

  override async start(): Promise<void> {
    await super.start();
    chmodSync(this.path, this.#mode);
  }

  /** @internal */
  override stopListening(): void {
    if (this.listening) rmSync(this.path, { force: true });
    super.stopListening();
  }

  /** @internal Removes a socket that a dead process has left. uWebSockets.js would remove anything at all. */
  protected async address(): Promise<Address> {
    const { path } = this;
    const existing = lstatSync(path, { throwIfNoEntry: false });
    if (existing !== undefined && !(existing.isSocket() && (await isAbandoned(path)))) {
      throw Object.assign(new Error(`listen EADDRINUSE: address already in use ${path}`), {
        code: "EADDRINUSE",
        path,
      });
    }
    rmSync(path, { force: true });
    return { path };
  }
}

function isAbandoned(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(false);
    });
    probe.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "ECONNREFUSED"));
  });
}
