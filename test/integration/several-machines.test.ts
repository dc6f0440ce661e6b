import { expect, it } from "vitest";
import { startNginx } from "../support/nginx.ts";
import { start, tempProject } from "../support/process.ts";
import { startRedis } from "../support/redis.ts";
import { openSocket, outcome } from "../support/server.ts";

const PROGRAM = `
  import * as web from "halyard";
  import { PasswordAuth } from "halyard/auth";
  import { trustProxy } from "halyard/proxy";
  import { RedisBroker, RedisLoginStore, RedisSessionStore } from "halyard/redis";
  import { getSession, ServerStorage, setupSessions } from "halyard/session";
  const [engine, url] = process.argv.slice(2);
  const app = new web.Application({ broker: new RedisBroker({ url }), middlewares: [trustProxy({ trusted: "loopback" })] });
  setupSessions(app, { storage: new ServerStorage({ store: new RedisSessionStore({ url }) }) });
  const auth = new PasswordAuth({ database: "users.db", loginStore: new RedisLoginStore({ url }) });
  app.addSubapp("/auth", auth.app);
  app.onResponsePrepare.connect((_, response) => response.headers.set("x-machine", engine));
  app.topics.onDisconnect.connect(() => console.log("broker lost"));
  app.topics.onGap.connect(() => console.log("gap over"));
  app.router.addGet("/plain", () => "plain");
  app.router.addGet("/visit", async (request) => {
    const { username } = await auth.currentUser(request);
    const session = await getSession(request);
    session.set("visits", (session.get("visits") ?? 0) + 1);
    return username + " " + session.get("visits");
  });
  app.router.addGet("/room", async (request) => {
    const { username } = await auth.currentUser(request);
    const ws = new web.WebSocketResponse();
    await ws.prepare(request);
    await ws.subscribe("room");
    await ws.sendStr("joined");
    for await (const { data } of ws) await app.topics.publish("room", username + ": " + data).catch(({ code }) => ws.sendStr(code));
    return ws;
  });
  await web.runApp(app, { host: "127.0.0.1", port: 0, engine });`;

it("two servers behind nginx share a room, a login and a session, and survive a restart of Redis", async () => {
  const redis = await startRedis();
  const cwd = tempProject({ "main.js": PROGRAM });
  const servers = ["uws", "node"].map((engine) =>
    start(process.execPath, ["main.js", engine, redis.url], { cwd }),
  );
  const url = await startNginx(
    ...(await Promise.all(servers.map(async (server) => new URL(await server.url()).port))),
  );
  const allSay = (pattern) => Promise.all(servers.map((server) => server.until(pattern)));

  const cookies = new Map();
  const cookie = () => [...cookies.values()].join("; ");
  async function browse(path, body) {
    const headers = { cookie: cookie(), "content-type": "application/json" };
    const response = await fetch(url + path, {
      headers,
      ...(body && { method: "POST", body: JSON.stringify(body) }),
    });
    for (const line of response.headers.getSetCookie()) cookies.set(line.split("=")[0], line.split(";")[0]);
    return response;
  }
  /** nginx takes the servers in turn. */
  async function onBoth(path) {
    const responses = [await browse(path), await browse(path)];
    expect(responses.map(({ headers }) => headers.get("x-machine")).sort()).toEqual(["node", "uws"]);
    return (await Promise.all(responses.map(outcome))).map(([status, text]) =>
      status === 200 ? text : status,
    );
  }
  const join = () => openSocket(`${url.replace("http", "ws")}/room`, { headers: { cookie: cookie() } });

  const user = { username: "ada", password: "correct horse battery" };
  expect(await onBoth("/visit")).toEqual([401, 401]);
  expect([(await browse("/auth/register", user)).status, (await browse("/auth/login", user)).status]).toEqual(
    [201, 200],
  );
  expect(await onBoth("/visit")).toEqual(["ada 1", "ada 2"]);

  const members = [await join(), await join()];
  const allHear = async (text) =>
    expect(await Promise.all(members.map((member) => member.next()))).toEqual([text, text]);
  expect(members.map(({ headers }) => headers["x-machine"]).sort()).toEqual(["node", "uws"]);
  await allHear("joined");
  members[0].send("hello");
  await allHear("ada: hello");

  await redis.stop();
  await allSay(/broker lost/);
  for (const member of members) member.send("into the void");
  await allHear("HALYARD_REDIS_UNAVAILABLE");
  expect([await onBoth("/plain"), await onBoth("/visit")]).toEqual([
    ["plain", "plain"],
    [503, 503],
  ]);

  await redis.start();
  await allSay(/gap over/);
  for (const member of members) {
    member.send("back");
    await allHear("ada: back");
  }
  expect(await onBoth("/visit")).toEqual(["ada 3", "ada 4"]);

  const loggedIn = new Map(cookies);
  await browse("/auth/logout", {});
  for (const [name, pair] of loggedIn) cookies.set(name, pair);
  expect(await onBoth("/visit")).toEqual([401, 401]);

  servers[0].child.kill("SIGTERM");
  expect(await servers[0].exited).toBe(0);
  for (const _ of servers) expect(await outcome(browse("/plain"))).toEqual([200, "plain"]);
});
