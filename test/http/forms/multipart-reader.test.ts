import { randomBytes } from "node:crypto";
import { setImmediate as tick } from "node:timers/promises";
import * as web from "halyard";
import { expect, it } from "vitest";
import { hashOf, sha, stalled } from "../../support/download.ts";
import { MULTIPART, multipart, part, posting } from "../../support/multipart.ts";
import { head } from "../../support/raw-client.ts";
import { gate, onAllEngines, onSockets, outcome } from "../../support/server.ts";

const reading = (handler) => (app) =>
  app.router.addPost("/", async (request) => handler(await request.multipart()));
const send = async (server, ...args) => (await server.fetch("/", posting(...args))).json();
const large = randomBytes(3_000_000);

onAllEngines("multipart()", (serve) => {
  it("streams parts beyond clientMaxSize, and omits a file input left empty", async () => {
    const server = await serve(
      reading(async (parts) => {
        const seen = [];
        for await (const p of parts)
          seen.push([p.name, p.filename, p.contentType, p.headers.get("X-Id"), await hashOf(p)]);
        return seen;
      }),
    );
    const body = multipart(
      part("name=a", "1", "X-Id: 7"),
      part('name=unused; filename=""'),
      part('name=f; filename="写真.png"', large, "Content-Type: image/png"),
    );
    expect(await send(server, body)).toEqual([
      ["a", null, "text/plain", "7", sha("1")],
      ["f", "写真.png", "image/png", null, sha(large)],
    ]);
  });

  it("skips what is not read, is half read, or is too large for read()", async () => {
    const server = await serve(
      reading(async (parts) => {
        await parts.next();
        for await (const _ of await parts.next()) break;
        const { status, message } = await (await parts.next()).read().catch((error) => error);
        for await (const last of parts) return [status, message, await last.json(), await last.text()];
      }),
    );
    const body = multipart(
      ...["a", "b", "c"].map((name) => part(`name=${name}`, large)),
      part("name=d", "[1]"),
    );
    expect(await send(server, body)).toEqual([
      413,
      'The part "c" is larger than clientMaxSize (1048576 bytes).',
      [1],
      "[1]",
    ]);
  });

  it("finishes a read that has begun before it goes on", async () => {
    const server = await serve(
      reading(async (parts) => {
        const reads = [];
        for await (const part of parts) reads.push(part.read().then(sha));
        return Promise.all(reads);
      }),
    );
    const content = large.subarray(0, 500_000);
    expect(await send(server, multipart(part("name=a", content), part("name=b", "2")))).toEqual([
      sha(content),
      sha("2"),
    ]);
  });

  it.each([
    ["read", (part) => part.read()],
    ["streamed", hashOf],
  ])("tells the programmer when a skipped part is %s", async (_, use) => {
    const server = await serve(
      reading(async (parts) => {
        const first = await parts.next();
        await parts.next();
        return use(first);
      }),
    );
    expect((await server.fetch("/", posting(multipart(part("name=a", "1"))))).status).toBe(500);
    expect(server.logger.takeErrors()).toMatchObject([{ err: { code: "HALYARD_BODY_CONSUMED" } }]);
  });

  it("keeps failing after a truncation, even when nobody awaits the failure at first", async () => {
    const server = await serve(
      reading(async (parts) => {
        const first = await parts.next();
        const attempts = [first.read(), first.text(), parts.next(), parts.next()];
        await attempts[0].catch(() => tick());
        return (await Promise.allSettled(attempts)).map(({ reason }) => reason.status);
      }),
    );
    expect(await send(server, part("name=a", "cut short"))).toEqual([400, 400, 400, 400]);
  });

  it("counts skipped parts towards maxFormFields", async () => {
    const skipAll = reading(async (parts) => {
      while (await parts.next());
    });
    const server = await serve(skipAll, { maxFormFields: 1 });
    const response = server.fetch("/", posting(multipart(part("name=a"), part("name=b"))));
    expect(await outcome(response)).toEqual([413, "The form has more fields than maxFormFields (1)."]);
  });

  it("reads other multipart types, whose parts need no name, and gives 415 for the rest", async () => {
    const server = await serve(reading(async (parts) => [await (await parts.next()).text()]));
    expect(await send(server, "--B\r\n\r\nhello\r\n--B--", "multipart/mixed; boundary=B")).toEqual(["hello"]);
    expect(await outcome(server.fetch("/", posting("{}", "application/json")))).toEqual([
      415,
      "Expected a multipart/form-data body, but got application/json.",
    ]);
  });

  it("holds the client back while a part goes unread", async () => {
    const read = gate();
    const server = await serve(
      reading((parts) => parts.next().then((first) => read.then(() => hashOf(first)))),
    );
    const chunk = large.subarray(0, 1 << 20);
    let sent = 0;
    async function* body() {
      yield part("name=a").subarray(0, -2);
      for (; sent < 64; sent++) yield chunk;
      yield multipart("\r\n");
    }
    const response = server.fetch("/", posting(body()));
    expect(await stalled(() => sent)).toBeLessThan(32);
    read.open();
    expect(await outcome(response)).toEqual([200, sha(Buffer.concat(Array(64).fill(chunk)))]);
  });
});

onSockets("multipart()", (serve) => {
  it("rejects a read when the client leaves", async () => {
    const begun = gate();
    const ended = gate();
    const server = await serve(
      reading(async (parts) => {
        const first = await parts.next();
        begun.open();
        await first.read().catch(ended.open);
        return "";
      }),
    );
    const client = await server.raw(
      head("POST /", `Content-Type: ${MULTIPART}`, "Content-Length: 9000") + part("name=a", "some"),
    );
    await begun;
    client.socket.destroy();
    expect(await ended).toBeInstanceOf(web.ClientDisconnectedError);
  });
});
