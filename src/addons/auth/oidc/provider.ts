import { createRemoteJWKSet } from "jose/jwks/remote";
import { jwtVerify } from "jose/jwt/verify";
import type * as OpenidClient from "openid-client";
import {
  type Application,
  HTTPBadGateway,
  HTTPBadRequest,
  HTTPForbidden,
  type Request,
} from "../../../index.ts";
import { invalidOption, positiveIntegers } from "../../checks.ts";
import { importPeer } from "../../peer.ts";
import type { Claims } from "./claims.ts";
import type { Flow } from "./flow.ts";

export interface ProviderOptions {
  /** The provider's URL, under which it serves `/.well-known/openid-configuration`. */
  issuer: string;
  clientId: string;
  /** Leave it out for a public client. */
  clientSecret?: string;
  /** Default `"openid profile"`. */
  scope?: string;
  /** What the `aud` claim of a bearer token must name. Without it, no bearer token is accepted. */
  audience?: string;
  /** Allows an `http:` issuer that is not on this machine. Default false. */
  allowInsecureRequests?: boolean;
  /** How long to wait for each answer of the provider. Default 10 s. */
  timeoutMs?: number;
}

interface Discovered {
  readonly client: typeof OpenidClient;
  readonly config: OpenidClient.Configuration;
  readonly metadata: OpenidClient.ServerMetadata;
  readonly keys: ReturnType<typeof createRemoteJWKSet> | undefined;
}

/** What jose says when the fault is in the token. Its other errors come from fetching the keys. */
const BAD_TOKEN = /^ERR_(JWT_|JWS_|JOSE_(ALG|NOT)|JWKS_(NO|MULTIPLE)_MATCHING)/;

function checkIssuer({ issuer, allowInsecureRequests }: ProviderOptions): URL {
  const url = URL.canParse(issuer) ? new URL(issuer) : undefined;
  const local = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url?.hostname ?? "");
  if (url?.protocol === "https:" || (url?.protocol === "http:" && (local || allowInsecureRequests === true)))
    return url;
  throw invalidOption(
    `issuer must be an https URL, or an http one with allowInsecureRequests; got ${issuer}.`,
  );
}

/** An OpenID provider. It is first asked when it is needed, so the application starts while it is down. */
export class Provider {
  readonly issuer: URL;
  readonly #options: ProviderOptions;
  readonly #timeoutMs: number;
  readonly #app: Application;
  #discovery: Promise<Discovered> | undefined;

  constructor(options: ProviderOptions, app: Application) {
    this.issuer = checkIssuer(options);
    for (const name of ["clientId", "clientSecret", "scope", "audience"] as const) {
      const value = options[name];
      if (value === undefined ? name === "clientId" : typeof value !== "string" || value === "")
        throw invalidOption(`${name} must be a string that is not empty.`);
    }
    this.#options = { ...options };
    this.#timeoutMs = positiveIntegers({ timeoutMs: 10_000 }, options).timeoutMs;
    this.#app = app;
    app.onStartup.connect(() => this.#library());
  }

  async authorizationUrl(flow: Flow, redirectUri: string): Promise<string> {
    const { client, config } = await this.#discover();
    const scopes = new Set(["openid", ...(this.#options.scope ?? "profile").split(" ")]);
    const parameters = {
      redirect_uri: redirectUri,
      scope: [...scopes].join(" "),
      state: flow.state,
      nonce: flow.nonce,
      code_challenge: await client.calculatePKCECodeChallenge(flow.codeVerifier),
      code_challenge_method: "S256",
    };
    try {
      return client.buildAuthorizationUrl(config, parameters).href;
    } catch (error) {
      return this.#fail(error);
    }
  }

  /** Trades the code in a callback for the claims of the ID token and of the userinfo endpoint. */
  async redeem({ query }: Request, flow: Flow, redirectUri: string): Promise<Claims> {
    const refusal = query.get("error");
    if (refusal === "server_error" || refusal === "temporarily_unavailable") this.#fail(new Error(refusal));
    if (refusal !== undefined)
      throw new HTTPForbidden({
        text: `The identity provider refused the login: ${refusal.replace(/\W/g, "")}.`,
      });
    const { client, config, metadata } = await this.#discover();
    // RFC 9207. The library checks this too, but its error would not show that the fault is the client's.
    const issuer =
      query.get("iss") ?? (metadata.authorization_response_iss_parameter_supported ? "" : metadata.issuer);
    const code = query.get("code");
    if (!code || issuer !== metadata.issuer)
      throw new HTTPBadRequest({ text: "The callback has no code, or names another issuer." });
    const url = new URL(redirectUri);
    url.search = String(new URLSearchParams({ code, state: flow.state, iss: issuer }));
    try {
      const checks = {
        pkceCodeVerifier: flow.codeVerifier,
        expectedState: flow.state,
        expectedNonce: flow.nonce,
      };
      const tokens = await client.authorizationCodeGrant(config, url, checks);
      const claims = tokens.claims() as OpenidClient.IDToken;
      if (metadata.userinfo_endpoint === undefined) return claims;
      return { ...(await client.fetchUserInfo(config, tokens.access_token, claims.sub)), ...claims };
    } catch (error) {
      if (error instanceof client.ResponseBodyError && error.error === "invalid_grant")
        throw new HTTPBadRequest({ text: "The code is wrong, used or expired. Log in again." });
      return this.#fail(error);
    }
  }

  /** The claims of an access token that is meant for this API; undefined for any other token. */
  async verify(token: string): Promise<Claims | undefined> {
    const { audience } = this.#options;
    // The syntax is that of RFC 6750, section 2.1.
    if (audience === undefined || !/^[\w.~+/-]+=*$/.test(token)) return undefined;
    const discovered = await this.#discover();
    const isJwt = /^eyJ[\w-]*\.[\w-]*\.[\w-]*$/.test(token);
    const claims = await (isJwt ? this.#verifyJwt(discovered, token) : this.#introspect(discovered, token));
    // A token with `cnf` is good only together with a key, which a mere bearer has not shown.
    return claims && [claims.aud].flat().includes(audience) && !claims.cnf ? claims : undefined;
  }

  async #verifyJwt({ keys, metadata }: Discovered, token: string): Promise<Claims | undefined> {
    if (keys === undefined) return undefined;
    try {
      const checks = { issuer: metadata.issuer, requiredClaims: ["exp"], clockTolerance: 5 };
      const { payload, protectedHeader } = await jwtVerify(token, keys, checks);
      // An ID token has the same signature, and the client as its audience. It is neither typed so nor has a scope.
      const forAccess =
        /at\+jwt$/i.test(String(protectedHeader.typ)) || "scope" in payload || "scp" in payload;
      return forAccess || ![payload.aud].flat().includes(this.#options.clientId) ? payload : undefined;
    } catch (error) {
      return BAD_TOKEN.test(String((error as NodeJS.ErrnoException).code)) ? undefined : this.#fail(error);
    }
  }

  async #introspect({ client, config, metadata }: Discovered, token: string): Promise<Claims | undefined> {
    if (metadata.introspection_endpoint === undefined) return undefined;
    try {
      const claims = await client.tokenIntrospection(config, token, { token_type_hint: "access_token" });
      return claims.active && /^(bearer|access_token)$/i.test(claims.token_type ?? "bearer")
        ? claims
        : undefined;
    } catch (error) {
      const badToken = error instanceof client.ResponseBodyError && error.error === "unsupported_token_type";
      return badToken ? undefined : this.#fail(error);
    }
  }

  #library(): Promise<typeof OpenidClient> {
    return importPeer("openid-client", "OidcAuth");
  }

  /** Only a success is kept. Requests that come side by side share one try. */
  #discover(): Promise<Discovered> {
    this.#discovery ??= this.#library().then((client) =>
      this.#fetchMetadata(client).catch((error) => {
        this.#discovery = undefined;
        return this.#fail(error);
      }),
    );
    return this.#discovery;
  }

  async #fetchMetadata(client: typeof OpenidClient): Promise<Discovered> {
    const { clientId, clientSecret } = this.#options;
    const insecure = this.issuer.protocol === "http:";
    const authenticate: OpenidClient.ClientAuth = (server, ...rest) => {
      // Basic is what a provider must take unless it says otherwise (RFC 8414, section 2).
      const basic = server.token_endpoint_auth_methods_supported?.includes("client_secret_basic") ?? true;
      const method = basic ? client.ClientSecretBasic : client.ClientSecretPost;
      return (clientSecret === undefined ? client.None() : method(clientSecret))(server, ...rest);
    };
    const config = await client.discovery(this.issuer, clientId, undefined, authenticate, {
      timeout: this.#timeoutMs / 1000,
      execute: insecure ? [client.allowInsecureRequests] : [],
    });
    const metadata = config.serverMetadata();
    const keysUrl = metadata.jwks_uri === undefined ? undefined : new URL(metadata.jwks_uri);
    if (keysUrl?.protocol === "http:" && !insecure) throw new Error("The provider's jwks_uri is not https.");
    return {
      client,
      config,
      metadata,
      keys: keysUrl && createRemoteJWKSet(keysUrl, { timeoutDuration: this.#timeoutMs }),
    };
  }

  #fail(error: unknown): never {
    // Only the words are logged: the library's errors carry whole responses, with their tokens.
    const reasons: unknown[] = [];
    for (let link = error; link instanceof Error; link = link.cause)
      reasons.push(link.message, (link as { error?: unknown }).error);
    this.#app.logger.warn(
      { reason: reasons.filter(Boolean).join(": ") },
      `The identity provider ${this.issuer} has failed`,
    );
    throw new HTTPBadGateway({
      text: "The identity provider cannot be reached, or has given a wrong answer.",
    });
  }
}
