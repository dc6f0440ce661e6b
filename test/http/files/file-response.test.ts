import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import zlib from "node:zlib";
import fc from "fast-check";
import * as web from "halyard";
import { expect, it, vi } from "vitest";
import { hashOf, openDownload, sha } from "../../support/download.ts";
import { runProgram, tempFolder } from "../../support/process.ts";
import { head } from "../../support/raw-client.ts";
import { gate, onAllEngines, onSockets, outcome } from "../../support/server.ts";

const DIGITS = "0123456789";
const LARGE = randomBytes(700_001);
const DATE = "Tue, 02 Jan 2024 03:04:05 GMT";
const EARLIER = "Tue, 02 Jan 2024 03:04:04 GMT";

/** Serves each file of a new folder as `/<name>`. */
async function serveFiles(serve, files, options?, setup?) {
  const folder = tempFolder(files);
  for (const name of Object.keys(files))
    fs.utimesSync(join(folder, name), new Date(DATE), new Date(Date.parse(DATE) + 500));
  const server = await serve((app) => {
    app.router.addRoute(
      "*",
      "/{name}",
      ({ params }) => new web.FileResponse(`${folder}/${params.name}`, options),
    );
    setup?.(app);
  });
  return { ...server, folder, get: (path, headers) => server.fetch(path, { headers }) };
}

function sparseFile(path, size) {
  fs.writeFileSync(path, "");
  fs.truncateSync(path, size);
}

function descriptorsIn(folder) {
  return fs.readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return fs.readlinkSync(`/proc/self/fd/${fd}`).startsWith(folder);
    } catch {
      return false;
    }
  });
}

onAllEngines("FileResponse", (serve) => {
  it("sends a file's bytes as they are, with its type, length and date", async () => {
    const files = { "a.txt": "\ufeffé\r\n", "b.PNG": LARGE, html: "<p>", "empty.css": "" };
    const types = [
      "text/plain; charset=utf-8",
      "image/png",
      "application/octet-stream",
      "text/css; charset=utf-8",
    ];
    const server = await serveFiles(serve, files);
    for (const [i, [name, content]] of Object.entries(files).entries()) {
      const response = await server.get(`/${name}`);
      expect(Object.fromEntries(response.headers)).toMatchObject({
        "content-type": types[i],
        "content-length": String(Buffer.byteLength(content)),
        "last-modified": DATE,
        "accept-ranges": "bytes",
        "cache-control": "no-cache",
      });
      expect(sha(Buffer.from(await response.arrayBuffer()))).toBe(sha(content));
    }
  });

  it("answers 404 for whatever is not a regular file", async () => {
    const server = await serveFiles(serve, { "folder/a.txt": "a" });
    execFileSync("mkfifo", [join(server.folder, "pipe")]);
    fs.symlinkSync("/dev/zero", join(server.folder, "zero"));
    fs.symlinkSync("loop", join(server.folder, "loop"));
    for (const name of [
      "nope",
      "folder",
      "pipe",
      "zero",
      "loop",
      "a%00b",
      "folder%2Fa.txt%2Fb",
      "x".repeat(5000),
    ])
      expect(await outcome(server.get(`/${name}`))).toEqual([404, "404: Not Found"]);
  });

  it("takes a file URL, and keeps a client's name inside root", async () => {
    const folder = tempFolder({ "secret.txt": "secret", "public/a b.txt": "a", "public/.env": "secret" });
    fs.symlinkSync("../secret.txt", join(folder, "public/link"));
    const root = pathToFileURL(join(folder, "public/"));
    const server = await serve((app) => {
      app.router.addGet("/url", () => new web.FileResponse(new URL("a b.txt", root)));
      app.router.addGet("/", ({ query }) => new web.FileResponse(query.get("name"), { root }));
    });
    expect(await outcome(server.fetch("/url"))).toEqual([200, "a"]);
    expect(await outcome(server.fetch("/?name=a+b.txt"))).toEqual([200, "a"]);
    for (const name of ["../secret.txt", join(folder, "secret.txt"), "link", ".env", ""])
      expect((await server.fetch(`/?name=${name}`)).status).toBe(404);
  });

  it.each([
    ["bytes=4-999", 206, "bytes 4-9/10", "456789"],
    ["bytes=-999", 206, "bytes 0-9/10", DIGITS],
    ["bytes=-3", 206, "bytes 7-9/10", "789"],
    ["Bytes=0-0", 206, "bytes 0-0/10", "0"],
    ["bytes=0-2, 3-4,, 50-", 206, "bytes 0-4/10", "01234"],
    [`bytes=8-${"9".repeat(400)}`, 206, "bytes 8-9/10", "89"],
    ["bytes=10-", 416, "bytes */10", "none of the file's 10 bytes"],
    ["bytes=-0", 416, "bytes */10", "none of"],
    ["bytes=5-2", 416, "bytes */10", "none of"],
    ["bytes=a-b", 416, "bytes */10", "malformed"],
    ["bytes=", 416, "bytes */10", "malformed"],
    ["0-4", 416, "bytes */10", "malformed"],
    ["lines=0-4", 200, null, DIGITS],
    [`bytes=${"0-0,".repeat(100)}`, 200, null, DIGITS],
  ])("answers Range: %.30s with %i", async (range, status, contentRange, text) => {
    const server = await serveFiles(serve, { "a.txt": DIGITS }, { maxAgeMs: 60_000 });
    const response = await server.get("/a.txt", { range });
    expect([response.status, response.headers.get("content-range")]).toEqual([status, contentRange]);
    expect(await response.text()).toEqual(status === 416 ? expect.stringContaining(text) : text);
    expect(response.headers.get("cache-control")).toBe(status === 416 ? null : "max-age=60");
  });

  it("has no first byte in an empty file, and an empty suffix", async () => {
    const server = await serveFiles(serve, { empty: "" });
    expect((await server.get("/empty", { range: "bytes=0-" })).status).toBe(416);
    expect(await outcome(server.get("/empty", { range: "bytes=-5" }))).toEqual([200, ""]);
  });

  it("sends any range of a large file exactly", async () => {
    const server = await serveFiles(serve, { large: LARGE }, { chunkSize: 50_000 });
    const property = fc.asyncProperty(fc.nat(LARGE.length - 1), fc.nat(200_000), async (start, more) => {
      const response = await server.get("/large", { range: `bytes=${start}-${start + more}` });
      expect(sha(Buffer.from(await response.arrayBuffer()))).toBe(
        sha(LARGE.subarray(start, start + more + 1)),
      );
    });
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });

  it.each([1, 20_000])("sends several ranges as multipart/byteranges (%i0 bytes)", async (times) => {
    const server = await serveFiles(serve, { "a.bin": DIGITS.repeat(times) });
    const response = await server.get("/a.bin", { range: "bytes=0-1,-2" });
    const [, boundary] = response.headers.get("content-type").split("multipart/byteranges; boundary=");
    const size = times * 10;
    const part = (span, text) =>
      `--${boundary}\r\ncontent-type: application/octet-stream\r\ncontent-range: bytes ${span}/${size}\r\n\r\n${text}\r\n`;
    expect(await outcome(response)).toEqual([
      206,
      `${part("0-1", "01")}${part(`${size - 2}-${size - 1}`, "89")}--${boundary}--\r\n`,
    ]);
  });

  it.each([DIGITS, LARGE])("weighs conditional headers in the order of RFC 9110 (%#)", async (content) => {
    const server = await serveFiles(serve, { a: content });
    const etag = (await server.fetch("/a", { method: "HEAD" })).headers.get("etag");
    const range = "bytes=0-1";
    for (const [headers, status] of [
      [{ "if-none-match": etag }, 304],
      [{ "if-none-match": `"a,b", W/${etag}` }, 304],
      [{ "if-none-match": "*", range }, 304],
      [{ "if-none-match": '"other"', "if-modified-since": DATE }, 200],
      [{ "if-modified-since": DATE }, 304],
      [{ "if-modified-since": EARLIER }, 200],
      [{ "if-modified-since": "9999" }, 200],
      [{ "if-match": `"other", ${etag}`, "if-unmodified-since": EARLIER }, 200],
      [{ "if-match": "*" }, 200],
      [{ "if-match": `W/${etag}` }, 412],
      [{ "if-match": '"other"', "if-none-match": etag }, 412],
      [{ "if-unmodified-since": DATE }, 200],
      [{ "if-unmodified-since": EARLIER }, 412],
      [{ "if-unmodified-since": "soon" }, 200],
      [{ range, "if-range": etag }, 206],
      [{ range, "if-range": DATE }, 206],
      [{ range, "if-range": `W/${etag}` }, 200],
      [{ range, "if-range": EARLIER }, 200],
      [{ range, "if-range": "Tue, 02 Jan 2024 03:04:06 GMT" }, 200],
    ]) {
      const response = await server.get("/a", headers);
      await response.arrayBuffer();
      expect([headers, response.status, response.headers.get("etag")]).toEqual([headers, status, etag]);
    }
  });

  it("ignores conditions and ranges for an error page and for the answer to a POST", async () => {
    const headers = { range: "bytes=0-1", "if-none-match": "*" };
    const errors = await serveFiles(serve, { a: DIGITS }, { status: 404 });
    expect(await outcome(errors.get("/a", headers))).toEqual([404, DIGITS]);
    const plain = await serveFiles(serve, { a: DIGITS });
    expect(await outcome(plain.fetch("/a", { method: "POST", headers }))).toEqual([200, DIGITS]);
  });

  it("keeps the program's headers, and compares its tag", async () => {
    const headers = { etag: '"v1"', "cache-control": "private" };
    const server = await serveFiles(serve, { "a.txt": DIGITS }, { headers, contentType: "text/csv" });
    const response = await server.get("/a.txt");
    expect(Object.fromEntries(response.headers)).toMatchObject({ ...headers, "content-type": "text/csv" });
    expect((await server.get("/a.txt", { "if-none-match": '"v1"' })).status).toBe(304);
  });

  it.each([
    [{ downloadName: 'a "b".txt' }, 'attachment; filename="a \\"b\\".txt"'],
    [{ downloadName: "é.txt" }, "attachment; filename=\"_.txt\"; filename*=UTF-8''%C3%A9.txt"],
    [
      { downloadName: "../a\r\nb\ud800" },
      "attachment; filename=\"a__b_\"; filename*=UTF-8''a%0D%0Ab%EF%BF%BD",
    ],
    [{ disposition: "inline" }, 'inline; filename="a.txt"'],
  ])("names a download: %j", async (options, expected) => {
    const server = await serveFiles(serve, { "a.txt": DIGITS }, options);
    expect((await server.get("/a.txt")).headers.get("content-disposition")).toBe(expected);
  });

  it("shows onResponsePrepare the final status and headers", async () => {
    const seen = [];
    const server = await serveFiles(serve, { "a.txt": DIGITS }, {}, (app) =>
      app.onResponsePrepare.connect((_, { status, contentType, contentLength }) => {
        seen.push([status, contentType, contentLength]);
      }),
    );
    await server.get("/a.txt", { range: "bytes=0-1" });
    expect(seen).toEqual([[206, "text/plain", 2]]);
  });

  it("lets a handler catch a missing file with open, or send one itself", async () => {
    const folder = tempFolder({ large: LARGE });
    const server = await serve((app) => {
      app.router.addGet("/", (request) =>
        new web.FileResponse(`${folder}/no`).open(request).catch(() => "none"),
      );
      app.router.addGet("/once", async (request) => {
        const response = new web.FileResponse(`${folder}/large`);
        await response.prepare(request);
        await response.writeEof();
        return response;
      });
    });
    expect(await outcome(server.fetch("/"))).toEqual([200, "none"]);
    expect(await hashOf((await server.fetch("/once")).body)).toBe(sha(LARGE));
  });
});

onSockets("FileResponse", (serve, engine) => {
  const accepting = (value, more?) => ({ headers: { "accept-encoding": value, ...more } });

  it.each([DIGITS, LARGE])("leaves no stray bytes after HEAD and 304 (%#)", async (content) => {
    const server = await serveFiles(serve, { a: content, b: "b" });
    const client = await server.raw(head("HEAD /a", "Range: bytes=0-1"));
    const first = await client.response({ body: false });
    expect([first.status, first.headers["content-length"]]).toEqual([200, String(content.length)]);
    client.send(head("GET /a", `If-None-Match: ${first.headers.etag}`));
    const second = await client.response({ body: false });
    expect(second.statusLine).toBe("HTTP/1.1 304 Not Modified");
    expect(second.names).not.toContain("content-length");
    client.send(head("GET /b"));
    expect(await client.response()).toMatchObject({ statusLine: "HTTP/1.1 200 OK", text: "b" });
  });

  it("sends the precompressed sibling that the client likes best, each under its own tag", async () => {
    const files = { "a.js": "plain", "a.js.gz": "gzip", "a.js.br": "br", "b.js": "plain", "b.js.gz": "gzip" };
    const server = await serveFiles(serve, files, { headers: { vary: "Origin" } });
    const tags = new Set();
    for (const [path, options, expected] of [
      ["/a.js", accepting("gzip, br"), "br"],
      ["/a.js", accepting("gzip, br;q=0.5"), "gzip"],
      ["/b.js", accepting("br, gzip"), "gzip"],
      ["/b.js", accepting("br, gzip;q=0"), "plain"],
      ["/a.js", accepting("br", { range: "bytes=0-" }), "plain"],
      ["/a.js", {}, "plain"],
    ]) {
      const response = await openDownload(server.url + path, options);
      expect(String(await buffer(response))).toBe(expected);
      expect(response.headers["content-encoding"] ?? "plain").toBe(expected);
      expect(response.headers).toMatchObject({
        "content-type": "text/javascript; charset=utf-8",
        vary: "Origin, Accept-Encoding",
      });
      tags.add(response.headers.etag);
    }
    expect(tags.size).toBe(3);
  });

  it("passes over siblings that are stale, switched off, or links to elsewhere", async () => {
    const files = { old: "new", "old.gz": "stale", linked: "new", off: "new", "off.gz": "gzip" };
    const server = await serveFiles(serve, files);
    fs.utimesSync(join(server.folder, "old"), new Date(), new Date());
    fs.symlinkSync(join(tempFolder({ secret: "secret" }), "secret"), join(server.folder, "linked.gz"));
    const off = await serveFiles(serve, files, { precompressed: false });
    for (const url of [`${server.url}/old`, `${server.url}/linked`, `${off.url}/off`])
      expect(String(await buffer(await openDownload(url, accepting("gzip"))))).toBe("new");
  });

  it.each([DIGITS, LARGE])(
    "compresses on the fly when asked to, except for a range (%#)",
    async (content) => {
      const server = await serveFiles(serve, { a: content }, {}, (app) =>
        app.onResponsePrepare.connect((_, response) => response.enableCompression()),
      );
      const whole = await openDownload(`${server.url}/a`, accepting("gzip"));
      expect(sha(zlib.gunzipSync(await buffer(whole)))).toBe(sha(content));
      const part = await openDownload(`${server.url}/a`, accepting("gzip", { range: "bytes=0-3" }));
      expect(await buffer(part)).toEqual(Buffer.from(content).subarray(0, 4));
    },
  );

  it("cuts the response when the file shrinks, and logs which file it was", async () => {
    const server = await serveFiles(serve, {});
    sparseFile(join(server.folder, "a"), 256 << 20);
    const response = await openDownload(`${server.url}/a`);
    fs.truncateSync(join(server.folder, "a"), 10);
    await expect(hashOf(response)).rejects.toThrow("aborted");
    expect(server.logger.takeErrors()).toMatchObject([{ err: { code: "HALYARD_FILE_TRUNCATED" } }]);
    await vi.waitFor(() => expect(descriptorsIn(server.folder)).toEqual([]), 10_000);
  });

  it("finishes the version it has begun, to a slow client, when the file is replaced", async () => {
    const content = randomBytes(20 << 20);
    const server = await serveFiles(serve, { a: content, b: "new" });
    const response = await openDownload(`${server.url}/a`);
    fs.renameSync(join(server.folder, "b"), join(server.folder, "a"));
    expect(await hashOf(response)).toBe(sha(content));
  });

  it("closes the file however the request ends", async () => {
    const [answered, openedLate] = [gate(), gate()];
    const server = await serveFiles(serve, {}, {}, (app) => {
      const open = (request) => new web.FileResponse(join(server.folder, "a")).open(request);
      app.router.addGet("/dropped", (request) => open(request).then(() => "other"));
      app.router.addGet("/late", (request) => {
        answered.then(() => open(request)).then(openedLate.open);
        return "early";
      });
    });
    sparseFile(join(server.folder, "a"), 256 << 20);
    const left = await openDownload(`${server.url}/a`);
    expect(descriptorsIn(server.folder)).toHaveLength(1);
    left.destroy();
    await server.fetch("/a", { method: "HEAD" });
    for (const headers of [{ "if-none-match": "*" }, { "if-match": '"x"' }, { range: "bytes=x" }])
      await outcome(server.get("/a", headers));
    await outcome(server.get("/dropped"));
    await outcome(server.get("/late"));
    answered.open();
    await openedLate;
    await vi.waitFor(() => expect(descriptorsIn(server.folder)).toEqual([]), 10_000);
  });

  it("sends 1 GiB in under 64 MiB of memory, and says so when it may not read a file", async () => {
    const folder = tempFolder({ small: "small" });
    sparseFile(join(folder, "huge"), 1 << 30);
    fs.writeFileSync(join(folder, "locked"), "locked", { mode: 0 });
    fs.chmodSync(folder, 0o755);
    const run = runProgram(`
      import * as web from "halyard";
      const app = new web.Application();
      app.router.addStatic("/", ${JSON.stringify(folder)});
      app.router.addGet("/peak", () => ({ kib: process.resourceUsage().maxRSS }));
      app.router.addGet("/demote", () => [process.getuid() === 0 && process.setuid(65534)]);
      await web.runApp(app, { host: "127.0.0.1", port: 0, engine: "${engine}" });`);
    const url = await run.url();
    const peak = async () => (await (await fetch(`${url}/peak`)).json()).kib;
    await outcome(fetch(`${url}/small`));
    const before = await peak();
    let received = 0;
    for await (const chunk of await openDownload(`${url}/huge`)) received += chunk.length;
    expect(received).toBe(1 << 30);
    expect((await peak()) - before).toBeLessThan(64 * 1024);
    await outcome(fetch(`${url}/demote`));
    expect(await outcome(fetch(`${url}/locked`))).toEqual([403, expect.stringContaining("no permission")]);
  }, 120_000);
});

it.each([
  [[undefined], "string or a file: URL"],
  [[new URL("https://example.com/a")], "string or a file: URL"],
  [[new URL("file:///a"), { root: "/" }], "With root"],
  [["a", { chunkSize: 0 }], "chunkSize"],
  [["a", { maxAgeMs: "1d" }], "maxAgeMs"],
  [["a", { immutable: true }], "needs maxAgeMs"],
  [["a", { disposition: "save" }], "disposition"],
  [["a", { downloadName: true }], "downloadName"],
])("refuses new FileResponse(...%j)", (args, message) => {
  expect(() => new web.FileResponse(...args)).toThrow(message);
});
