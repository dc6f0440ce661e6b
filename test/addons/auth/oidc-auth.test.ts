import { generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import { OidcAuth } from "halyard/auth";
import { SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, it } from "vitest";
import { runProgram, tempFolder } from "../../support/process.ts";
import { outcome, serveOn } from "../../support/server.ts";
import { visitor } from "../session/visitor.ts";
import { bearer, notes, servePasswords } from "./support/notes.ts";
import { API, serveOidc } from "./support/provider.ts";

const uws = (setup) => serveOn("uws", setup);

async function start(options?) {
  const served = await serveOidc(uws, options);
  const sign = (claims, { key = served.privateKey, ...header } = {}) =>
    new SignJWT({ iss: served.issuer, aud: API, sub: "id-ann", exp: Date.now() / 1000 + 600, ...claims })
      .setProtectedHeader({ alg: "RS256", kid: "one", ...header })
      .sign(key);
  return { ...served, sign, browser: visitor(served.server.fetch) };
}

describe("the code flow", () => {
  it("uses PKCE, state and nonce, maps claims, and returns to the page", async () => {
    const { browser, authorize } = await start({ defaultPermissions: { help: ["read"] } });
    const { searchParams } = new URL((await browser.copy()("/auth/login")).headers.get("location"));
    const random = expect.stringMatching(/^[\w-]{43}$/);
    expect(Object.fromEntries(searchParams)).toMatchObject({
      scope: "openid profile",
      code_challenge_method: "S256",
      code_challenge: random,
      state: random,
      nonce: random,
    });
    const back = await browser(await authorize(browser, "bob", "/auth/login?next=/notes%3Fpage=2"));
    expect([back.status, back.headers.get("location")]).toEqual([303, "/notes?page=2"]);
    expect([...browser.cookies.keys()]).toEqual(["halyard_login"]);
    expect(await browser.json("/auth/me")).toEqual({
      id: "id-bob",
      username: "bob",
      permissions: { help: ["read"], notes: ["read", "write"] },
      profile: {},
    });
  });

  it("serves a public client, with claims mapped by a function", async () => {
    const { logIn } = await start({
      clientSecret: undefined,
      client: { token_endpoint_auth_method: "none", grant_types: ["authorization_code"] },
      usernameClaim: "email",
      claimPermissions: async ({ groups }) => ({ groups }),
    });
    expect(await (await logIn()).json("/auth/me")).toMatchObject({
      username: "id-ann",
      permissions: { groups: ["readers"] },
    });
  });

  it("refuses a callback from another browser, with other parameters, or for a second time", async () => {
    const { browser, authorize, server } = await start();
    const callback = await authorize(browser, "ann");
    const other = visitor(server.fetch);
    const othersCode = (await authorize(other, "bob")).match(/code=[^&]*/)[0];
    expect(await other.status(callback)).toBe(400);
    const changes = [
      [/state=[^&]*/, "state=other"],
      [/state=[^&]*/, ""],
      [/code=[^&]*/, ""],
      [/code=[^&]*/, othersCode],
      [/iss=[^&]*/, "iss=https://evil.test"],
      [/iss=[^&]*/, ""],
    ];
    for (const change of changes)
      expect(await browser.status(callback.replace(...change)), String(change)).toBe(400);
    const replay = browser.copy();
    expect([
      await browser.status("/notes"),
      await browser.status(callback),
      await replay.status(callback),
    ]).toEqual([401, 303, 400]);
  });

  it("refuses an ID token with another nonce", async () => {
    const { browser, authorize } = await start();
    const altered = async (path) => {
      const location = (await browser(path)).headers.get("location");
      return { headers: new Headers({ location: location.replace("nonce=", "nonce=x") }) };
    };
    expect([await browser.status(await authorize(altered, "ann")), await browser.status("/notes")]).toEqual([
      502, 401,
    ]);
  });

  it("passes on the provider's refusal", async () => {
    const { browser, authorize } = await start();
    expect(await outcome(browser(await authorize(browser, "")))).toEqual([
      403,
      expect.stringContaining("access_denied"),
    ]);
  });

  it("redirects to no other site", async () => {
    const { browser, authorize } = await start();
    const targets = [
      "https://evil.test",
      "//evil.test",
      "/\\evil.test",
      "/\t/evil.test",
      "/.//evil.test",
      "/a/..//evil.test",
      "javascript:alert(1)",
      "evil.test",
      `/${"x".repeat(2000)}`,
    ];
    for (const next of targets)
      expect(await browser.status(`/auth/login?${new URLSearchParams({ next })}`), next).toBe(400);
    const callback = await authorize(browser, "ann");
    const [[name, value]] = browser.cookies;
    browser.cookies.set(name, value.replace(/[^.]*$/, Buffer.from("//evil.test").toString("base64url")));
    expect(await browser.status(callback)).toBe(400);
  });

  it("lets tabs log in side by side, and keeps few unfinished logins", async () => {
    const { browser, authorize } = await start();
    for (let i = 0; i < 8; i++) await browser("/auth/login");
    const tabs = [await authorize(browser, "ann"), await authorize(browser, "ann")];
    expect(browser.cookies.size).toBe(4);
    expect([await browser.status(tabs[0]), await browser.status(tabs[1])]).toEqual([303, 303]);
  });

  it("shares logins and profiles through a database, but not with another plugin", async () => {
    const database = join(tempFolder(), "users.db");
    const { auth, browser, authorize, settings } = await start({
      database,
      redirectUri: "https://notes.test/auth/callback",
    });
    const second = await uws(notes(new OidcAuth(settings)));
    const callback = await authorize(browser, "ann");
    const there = browser.copy(second.fetch);
    await there(callback);
    await there("/auth/me", { method: "PATCH", json: { theme: "dark" } });
    const here = visitor(browser, there.cookies);
    expect(await here.json("/auth/me")).toMatchObject({ username: "ann", profile: { theme: "dark" } });
    const otherClient = await uws(notes(new OidcAuth({ ...settings, clientId: "other" })));
    for (const other of [otherClient, (await servePasswords({ database })).server])
      expect(await there.copy(other.fetch).status("/auth/me")).toBe(401);
    await auth.revokeLogins("id-ann");
    expect(await there.status("/auth/me")).toBe(401);
  });

  it("revokes one user's logins in memory too", async () => {
    const { auth, logIn } = await start();
    const [ann, bob] = [await logIn("ann"), await logIn("bob")];
    await auth.revokeLogins("id-ann");
    expect([await ann.status("/notes"), await bob.status("/notes")]).toEqual([401, 200]);
  });
});

describe("bearer tokens", () => {
  it.each(["jwt", "opaque"])("are accepted as %s, for this audience only", async (format) => {
    const { browser, accessToken, settings } = await start();
    const token = bearer(await accessToken(API + format));
    expect(await browser.json("/notes", token)).toMatchObject({
      id: "notes",
      permissions: { notes: ["read"] },
    });
    expect(await browser.status("/notes", { method: "POST", ...token })).toBe(403);
    expect(await browser.status("/notes", bearer(await accessToken(`https://other.test/${format}`)))).toBe(
      401,
    );
    const withoutAudience = await uws(notes(new OidcAuth({ ...settings, audience: undefined })));
    expect((await withoutAudience.fetch("/notes", token)).status).toBe(401);
  });

  it("are refused once the provider has revoked them", async () => {
    const { browser, accessToken, call } = await start();
    const token = await accessToken(`${API}opaque`);
    await call("/token/revocation", { token });
    expect(await browser.status("/notes", bearer(token))).toBe(401);
  });

  it("are refused when expired, forged, bound to a key, or of another issuer", async () => {
    const { browser, sign, issuer } = await start();
    const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
    const refused = await Promise.all([
      sign({ exp: 1 }),
      sign({ exp: undefined }),
      sign({ aud: undefined }),
      sign({ sub: undefined }),
      sign({ iss: "https://evil.test" }),
      sign({ cnf: { jkt: "key" } }),
      sign({}, { key }),
      sign({}, { key, kid: "two" }),
      sign({}, { key: Buffer.alloc(32), alg: "HS256" }),
      new UnsecuredJWT({ iss: issuer, aud: API, sub: "id-ann" }).setExpirationTime("1h").encode(),
      "a.b.c",
    ]);
    expect(await browser.status("/auth/me", bearer(await sign({ aud: ["other", API] })))).toBe(200);
    for (const [i, token] of refused.entries())
      expect(await browser.status("/auth/me", bearer(token)), `token ${i}`).toBe(401);
  });

  it("are told from ID tokens where the client is the audience", async () => {
    const { browser, sign } = await start({ audience: "notes" });
    const status = async (claims) =>
      browser.status("/auth/me", bearer(await sign({ aud: "notes", ...claims })));
    expect([await status({ scp: "notes.read" }), await status({ nonce: "n" })]).toEqual([200, 401]);
  });

  it("have claims mapped by path, by URL and by whole values", async () => {
    const claimPermissions = {
      "realm.roles": { admin: { a: ["yes"] } },
      "https://notes.test/verified": { true: { b: ["yes"] } },
      title: { admin: { c: ["yes"] } },
      "constructor.name": { Object: { d: ["yes"] } },
    };
    const { browser, sign } = await start({ claimPermissions });
    const token = await sign({
      realm: { roles: ["admin"] },
      "https://notes.test/verified": true,
      title: "no admin",
    });
    expect((await browser.json("/auth/me", bearer(token))).permissions).toEqual({ a: ["yes"], b: ["yes"] });
  });
});

describe.each([
  ["cuts connections", (response) => response.destroy()],
  ["answers 500", (response) => response.writeHead(500).end()],
  ["answers with a page", (response) => response.end("<html>")],
])("a provider that %s", (_, fault) => {
  it("gives 502 wherever it is needed, and is used again when it is back", async () => {
    const { browser, control, authorize, logIn, accessToken, server } = await start();
    const tokens = [await accessToken(`${API}jwt`), await accessToken(`${API}opaque`)];
    const withTokens = () => Promise.all(tokens.map((token) => browser.status("/notes", bearer(token))));
    control.fault = fault;
    expect(await outcome(browser("/auth/login"))).toEqual([
      502,
      expect.stringContaining("identity provider"),
    ]);
    control.fault = undefined;
    const [ann, callback] = [await logIn(), await authorize(browser, "bob")];
    control.fault = fault;
    expect([await browser.status(callback), await withTokens(), await ann.status("/notes")]).toEqual([
      502,
      [502, 502],
      200,
    ]);
    control.fault = undefined;
    expect([await browser.status(callback), await withTokens()]).toEqual([303, [200, 200]]);
    expect(server.logger.lines.filter(({ reason }) => reason)).toHaveLength(4);
  });
});

it("warns a worker that keeps its logins to itself", async () => {
  const run = runProgram(`
    import cluster from "node:cluster";
    import { OidcAuth } from "halyard/auth";
    await new OidcAuth({ issuer: "https://idp.test", clientId: "notes" }).app.startup();
    if (cluster.isPrimary) cluster.fork();
    else cluster.worker.disconnect();`);
  await run.exited;
  expect(run.output.match(/WARN .*/g)).toEqual([expect.stringContaining("in this worker alone")]);
});

it("gives 502 for a provider that names no login page", async () => {
  const { browser, control, issuer } = await start();
  control.fault = (response) =>
    response.setHeader("content-type", "application/json").end(JSON.stringify({ issuer }));
  expect(await browser.status("/auth/login")).toBe(502);
});

it("gives 502 for a provider that never answers", async () => {
  const { browser, control } = await start({ timeoutMs: 57 });
  control.fault = () => {};
  expect(await browser.status("/auth/login")).toBe(502);
});

it.each([
  [{ issuer: "http://idp.test" }, /https URL/],
  [{ issuer: undefined }, /https URL/],
  [{ clientId: undefined }, /clientId/],
  [{ redirectUri: "/auth/callback" }, /whole URL/],
  [{ claimPermissions: { groups: ["editors"] } }, /claimPermissions/],
])("says what is wrong with %j", (options, message) => {
  expect(() => new OidcAuth({ issuer: "https://idp.test", clientId: "notes", ...options })).toThrow(message);
});
