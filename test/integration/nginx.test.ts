import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import * as web from "halyard";
import { trustProxy } from "halyard/proxy";
import { expect, it } from "vitest";
import { startNginx } from "../support/nginx.ts";
import { RawClient } from "../support/raw-client.ts";
import { gate, onSockets, openSocket, outcome } from "../support/server.ts";

onSockets("behind nginx", (serve) => {
  async function behind(setup) {
    const server = await serve(setup, { middlewares: [trustProxy({ trusted: "127.0.0.1" })] });
    return { ...server, url: await startNginx(server.port) };
  }

  it("serves HTTP, also to HTTP/1.0 clients, and its own limits answer", async () => {
    const { url } = await behind((app) => {
      app.router.addGet("/files/{name}", ({ params, query }) => `${params.name} ${query.get("q")}`);
      app.router.addPost("/json", (request) => request.json());
    });
    const post = (body) => outcome(fetch(`${url}/json`, { method: "POST", body }));
    expect(await outcome(fetch(`${url}/files/a%2Fb?q=%C3%A9`))).toEqual([200, "a/b é"]);
    expect(await post('{"a":1}')).toEqual([200, '{"a":1}']);
    expect(await post(" ".repeat((1 << 20) + 1))).toEqual([413, expect.stringContaining("1048576")]);
    const old = await RawClient.open(
      Number(new URL(url).port),
      "GET /files/old HTTP/1.0\r\nHost: localhost\r\n\r\n",
    );
    expect((await old.response()).text).toBe("old undefined");
  });

  it("gives the client's address and host, whatever the client claims", async () => {
    const { url } = await behind((app) =>
      app.router.addGet("/who", (request) => `${request.remote} ${request.url}`),
    );
    const headers = { host: "shop.test:81", "x-forwarded-for": "203.0.113.7", "x-forwarded-proto": "https" };
    const [response] = await once(
      httpRequest(`${url}/who`, { localAddress: "127.0.0.2", headers }).end(),
      "response",
    );
    expect((await response.toArray()).join("")).toBe("127.0.0.2 http://shop.test:81/who");
  });

  it.each([
    ["with a length", { "content-length": 64 << 20 }],
    ["chunked", {}],
  ])("streams an upload of 64 MiB, %s", async (_, headers) => {
    const begun = gate();
    const { url } = await behind((app) =>
      app.router.addPost("/upload", async (request) => {
        const hash = createHash("sha256");
        for await (const chunk of request.content) begun.open(hash.update(chunk));
        return hash.digest("hex");
      }),
    );
    const upload = httpRequest(`${url}/upload`, { method: "POST", headers });
    const [block, hash, answered] = [randomBytes(1 << 20), createHash("sha256"), once(upload, "response")];
    for (let i = 0; i < 64; i++) {
      hash.update(block);
      if (!upload.write(block)) await once(upload, "drain");
      await begun;
    }
    upload.end();
    expect((await (await answered)[0].toArray()).join("")).toBe(hash.digest("hex"));
  });

  it("passes each event on at once, and the client's leaving back", async () => {
    const left = gate();
    const { app, url } = await behind((app) =>
      app.router.addGet("/events", async (request) => {
        const news = app.topics.subscribe("news", { signal: request.signal });
        const stream = new web.EventSourceResponse();
        await stream.prepare(request);
        for await (const { data } of news) await stream.send(data);
        left.open();
        return stream;
      }),
    );
    const reader = (await fetch(`${url}/events`)).body.pipeThrough(new TextDecoderStream()).getReader();
    let text = "";
    for (const word of ["one", "two"]) {
      await app.topics.publish("news", word);
      while (!text.endsWith(`${word}\n\n`)) text += (await reader.read()).value;
    }
    expect(text).toBe(":\n\ndata: one\n\ndata: two\n\n");
    await reader.cancel();
    await left;
  });

  it("carries a WebSocket, and its 1001 at shutdown", async () => {
    const { url, runner } = await behind((app) =>
      app.router.addGet("/ws", async (request) => {
        const ws = new web.WebSocketResponse({ protocols: ["echo"] });
        await ws.prepare(request);
        for await (const { type, data } of ws)
          await (type === "text" ? ws.sendStr(data) : ws.sendBytes(data));
        return ws;
      }),
    );
    const socket = await openSocket(`${url.replace("http", "ws")}/ws`, ["echo"]);
    const bytes = randomBytes(1 << 20);
    socket.send("hé");
    socket.send(bytes);
    expect([socket.protocol, await socket.next(), bytes.equals(await socket.next())]).toEqual([
      "echo",
      "hé",
      true,
    ]);
    await runner.cleanup();
    expect((await socket.closed).code).toBe(1001);
  });
});
