import * as web from "halyard";
import { WSServerHandshakeError } from "halyard/testing";
import { describe, expect, it } from "vitest";
import { createCertificate } from "../support/certificate.ts";
import { gate, SOCKET_ENGINES } from "../support/server.ts";
import { clientOf } from "../support/test-client.ts";

async function echo(ws) {
  for await (const { type, data } of ws) await (type === "text" ? ws.sendStr(data) : ws.sendBytes(data));
}

describe.each(SOCKET_ENGINES)("a test WebSocket (%s)", (engine) => {
  function serving(converse, options = {}) {
    const handler = async (request) => {
      if (request.query.has("refuse")) throw new web.HTTPForbidden({ text: "Not you." });
      const ws = new web.WebSocketResponse({ protocols: ["v2"], compress: true });
      ws.setCookie("seen", "yes");
      await ws.prepare(request);
      await converse(ws, request);
      return ws;
    };
    return clientOf((app) => app.router.addGet("/", handler), { engine, ...options });
  }

  it("sends and receives text, bytes and JSON, in order", async () => {
    await using ws = await serving(echo).wsConnect("/", { protocols: ["v1", "v2"], compress: true });
    const first = ws.receive();
    await Promise.all([
      ws.sendStr("a"),
      ws.sendStr("é"),
      ws.sendBytes(Uint8Array.of(1)),
      ws.sendJson({ a: 1 }),
    ]);
    expect(await first).toEqual({ type: "text", data: "a" });
    expect(await Promise.all([ws.receiveStr(), ws.receiveBytes(), ws.receiveJson()])).toEqual([
      "é",
      Buffer.of(1),
      { a: 1 },
    ]);
    expect([ws.protocol, ws.closed]).toEqual(["v2", false]);
  });

  it("carries the host and the cookies both ways, also over TLS", async () => {
    const tell = (ws, request) => ws.sendJson([request.url.href, request.cookies.get("id")]);
    const client = serving(tell, { tls: await createCertificate() });
    client.cookieJar.updateCookies({ id: "7" });
    const ws = await client.wsConnect("wss://chat.test/", { query: { room: 1 } });
    expect(await ws.receiveJson()).toEqual(["https://chat.test/?room=1", "7"]);
    expect(client.cookieJar.filterCookies("https://chat.test/").get("seen")).toBe("yes");
  });

  it("keeps what came before the close, then names the close code", async () => {
    const client = serving((ws) => ws.sendStr("last").then(() => ws.close({ code: 4000, message: "done" })));
    const ws = await client.wsConnect("/");
    expect(await ws.waitClosed()).toEqual({ code: 4000, reason: "done" });
    const messages = [];
    for await (const { data } of ws) messages.push(data);
    expect(messages).toEqual(["last"]);
    await expect(ws.receive()).rejects.toThrow('closed with 4000 "done"');
    await expect(ws.sendStr("late")).rejects.toMatchObject({ code: "HALYARD_TEST_SOCKET" });
  });

  it("loses no message to a receive that timed out, and rejects one of the wrong type", async () => {
    const ws = await serving(echo).wsConnect("/");
    await expect(ws.receive({ timeoutMs: 1 })).rejects.toThrow("within 1 ms");
    await ws.sendStr("text");
    await expect(ws.receiveBytes()).rejects.toThrow("got a text one");
  });

  it("rejects with the response to a refused handshake", async () => {
    const error = await serving(echo)
      .wsConnect("/?refuse")
      .catch((error) => error);
    expect(error).toBeInstanceOf(WSServerHandshakeError);
    expect([error.status, await error.response.text()]).toEqual([403, "Not you."]);
  });

  it.each([
    [4001, (ws) => ws.close({ code: 4001 })],
    [1006, (ws) => ws.terminate()],
    [1001, (_, client) => client.close()],
  ])("shows the handler the close code %i", async (code, end) => {
    const closed = gate();
    const client = serving((ws) => echo(ws).then(() => closed.open(ws.closeCode)));
    await end(await client.wsConnect("/"), client);
    expect(await closed).toBe(code);
  });
});
