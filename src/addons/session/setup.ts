import cluster from "node:cluster";
import {
  type AbstractRouter,
  type Application,
  type DelCookieOptions,
  HalyardError,
  HTTPServiceUnavailable,
  Key,
  type Request,
  type StreamResponse,
} from "../../index.ts";
import { invalidOption, positive } from "../checks.ts";
import { CookieOption } from "../cookie-option.ts";
import { handled } from "../handled.ts";
import { RequestSession, type Settings } from "./request-session.ts";
import { ServerStorage } from "./server-storage.ts";
import type { Session } from "./session.ts";
import type { SessionStorage } from "./storage.ts";

export interface SessionOptions {
  /** Default: a `ServerStorage` in memory. */
  storage?: SessionStorage;
  /** How long a session lasts after its last change. Default 14 days. */
  maxAgeMs?: number;
  /** Reading a session prolongs it too. Default false. */
  rolling?: boolean;
  /** Default: `halyard_session`, `HttpOnly`, `SameSite=Lax`, and `Secure` over HTTPS. */
  cookie?: DelCookieOptions & { name?: string };
}

const SESSIONS = new Key<Sessions>("sessions");
const SENT = new Key<true>("session sent");

/** A store that is down is the fault of neither the client nor the program. */
function withOutagesAs503(storage: SessionStorage, app: Application<AbstractRouter>): SessionStorage {
  const report = (err: unknown): never => {
    if (err instanceof HalyardError && err.code === "HALYARD_SESSION_TOO_LARGE") throw err;
    app.logger.warn({ err }, "The session storage has failed");
    throw new HTTPServiceUnavailable({ text: "The session storage is unavailable.", cause: err });
  };
  return {
    load: (...args) => storage.load(...args).catch(report),
    save: (...args) => storage.save(...args).catch(report),
    remove: (...args) => storage.remove(...args).catch(report),
  };
}

/** The sessions of one application and its sub-apps. */
class Sessions {
  readonly #current = new Key<Promise<RequestSession>>("session");
  readonly #settings: Settings;
  readonly #cookie: CookieOption;

  constructor(app: Application<AbstractRouter>, options: SessionOptions) {
    const { storage = new ServerStorage(), maxAgeMs = 14 * 86_400_000 } = options;
    if (typeof storage?.load !== "function") {
      throw invalidOption(
        "storage must be a CookieStorage or a ServerStorage. A store goes in new ServerStorage({ store }).",
      );
    }
    this.#cookie = new CookieOption("halyard_session", options.cookie);
    this.#settings = {
      storage: withOutagesAs503(storage, app),
      name: this.#cookie.name,
      maxAgeMs: positive("maxAgeMs", maxAgeMs),
      rolling: options.rolling ?? false,
    };
  }

  load(request: Request<unknown>): Promise<RequestSession> {
    const { state } = request;
    let loading = state.get(this.#current);
    if (loading === undefined) {
      const cookies = request.cookies.getAll(this.#settings.name);
      loading = handled(RequestSession.load(this.#settings, cookies, () => state.has(SENT)));
      state.set(this.#current, loading);
    }
    return loading;
  }

  onResponse(request: Request, response: StreamResponse): Promise<void> | undefined {
    const loading = request.state.set(SENT, true).get(this.#current);
    return loading && this.#save(loading, request, response);
  }

  async #save(loading: Promise<RequestSession>, request: Request, response: StreamResponse): Promise<void> {
    // Whoever asked for the session has had the error.
    const session = await loading.catch(() => undefined);
    const change = (await session?.save()) ?? "keep";
    const { name } = this.#settings;
    const attributes = this.#cookie.attributes(request);
    if (change === "delete") response.delCookie(name, attributes);
    else if (change !== "keep")
      response.setCookie(name, change.value, { ...attributes, maxAgeMs: change.ttlMs });
    response.headers.addToken("vary", "Cookie");
  }
}

/** Gives an application and its sub-apps sessions. A request that asks for none touches no storage. */
export function setupSessions(app: Application<AbstractRouter>, options: SessionOptions = {}): void {
  if (app.state.has(SESSIONS))
    throw new HalyardError("HALYARD_APP_STATE", "This application has sessions already. Set them up once.");
  const sessions = new Sessions(app, options);
  app.onResponsePrepare.connect((request, response) => sessions.onResponse(request, response));
  app.state.set(SESSIONS, sessions);
  if (options.storage === undefined && cluster.isWorker)
    app.onStartup.connect(() =>
      app.logger.warn({}, "Sessions stay in this worker alone. Give setupSessions a storage"),
    );
}

/** The request's session, or undefined if the application has no sessions. For code that works either way. */
export function findSession<Data extends object = Record<string, unknown>>(
  request: Request<unknown>,
): Promise<Session<Data> | undefined> {
  const loading = request.configDict.get(SESSIONS)?.load(request) ?? Promise.resolve(undefined);
  return loading as Promise<Session<Data> | undefined>;
}

/** The request's session: an empty one if its cookie is missing, old or tampered with. */
export function getSession<Data extends object = Record<string, unknown>>(
  request: Request<unknown>,
): Promise<Session<Data>> {
  if (request.configDict.has(SESSIONS)) return findSession<Data>(request) as Promise<Session<Data>>;
  const advice = "Call setupSessions(app) on this application or one above it.";
  return Promise.reject(new HalyardError("HALYARD_APP_STATE", `There are no sessions here. ${advice}`));
}
