import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import * as web from "halyard";
import { expect, it } from "vitest";
import { hashOf, sha } from "../../support/download.ts";
import { MULTIPART, multipart, part, posting } from "../../support/multipart.ts";
import { head } from "../../support/raw-client.ts";
import { onAllEngines, onSockets, outcome } from "../../support/server.ts";

const URLENCODED = "application/x-www-form-urlencoded";
const latin1 = (text) => Buffer.from(text, "latin1");

/** Answers with the pairs of the form. A file is `[filename, contentType, content]`. */
const echo = (app) =>
  app.router.addRoute("*", "/", async (request) => {
    const pairs = [];
    for (const [name, value] of await request.post()) {
      const file = value instanceof web.FileField;
      pairs.push([name, file ? [value.filename, value.contentType, String(await value.read())] : value]);
    }
    return pairs;
  });

async function send(server, ...args) {
  const response = await server.fetch("/", posting(...args));
  return response.ok ? response.json() : outcome(response);
}

const refusal = (status, text) => [status, expect.stringContaining(text)];

onAllEngines("a urlencoded form", (serve) => {
  it("keeps order, repeats and empty values, and only & separates", async () => {
    expect(
      await send(await serve(echo), "a=&b=1+2%2B%3B;c&&pretty&b=%E5%86%99真&__proto__=x", URLENCODED),
    ).toEqual([
      ["a", ""],
      ["b", "1 2+;;c"],
      ["pretty", ""],
      ["b", "写真"],
      ["__proto__", "x"],
    ]);
  });

  it.each([
    ["; charset=iso-8859-1", "a=%E9", "é"],
    ["; charset=iso-8859-1", latin1("a=é"), "é"],
    ['; charset="Windows-1252"', "a=%80+1", "€ 1"],
    ["; charset=shift_jis", "a=%83e%83X%83g", "テスト"],
    ["", "a=%E9&_charset_=windows-1252", "é"],
    ["", "\ufeffa=%C3%A9", "é"],
  ])("is decoded with%s from %s", async (parameter, body, value) => {
    expect((await send(await serve(echo), body, URLENCODED + parameter))[0]).toEqual(["a", value]);
  });

  it.each([
    ["; charset=nope", "a=1", 415, '"nope" is not supported'],
    ["", "a=%E9", 400, "not valid utf-8"],
    ["", "a=%FF%FE", 400, "not valid utf-8"],
    ["", latin1("a=é"), 400, "not valid utf-8"],
    ["", "a=100%", 400, "malformed percent-escape"],
    ["; charset=iso-8859-1", "a=%zz", 400, "malformed percent-escape"],
  ])("is refused with%s for %s", async (parameter, body, status, text) => {
    expect(await send(await serve(echo), body, URLENCODED + parameter)).toEqual(refusal(status, text));
  });

  it("is empty without a body, and leaves a body of another type to be read", async () => {
    const server = await serve((app) =>
      app.router.addRoute("*", "/", async (request) => [(await request.post()).size, await request.text()]),
    );
    expect(await (await server.fetch("/")).json()).toEqual([0, ""]);
    expect(await send(server, '{"a":1}', "application/json")).toEqual([0, '{"a":1}']);
    expect(await send(server, "a=1", URLENCODED)).toEqual([1, "a=1"]);
  });
});

onAllEngines("a multipart form", (serve) => {
  it("gives what FormData was given", async () => {
    const names = [
      "写真.png",
      "9.41\u202fAM.png",
      'say "hi".txt',
      "a\\b\\",
      "x; name=y",
      "50%25",
      "a\nb",
      "../up",
    ];
    const form = new FormData();
    form.append('na"me', "one\r\ntwo");
    for (const name of names) form.append("f", new Blob([name], { type: "image/png" }), name);
    expect(await send(await serve(echo), form)).toEqual([
      ['na"me', "one\r\ntwo"],
      ...names.map((name) => ["f", [name, "image/png", name]]),
    ]);
  });

  it.each([
    ['name="f"; filename="say \\"hi\\" \\\\.txt"', 'say "hi" \\.txt'],
    ['name="f"; filename="C:\\docs\\new.txt"', "C:\\docs\\new.txt"],
    ["name=f; filename=plain.txt;", "plain.txt"],
    ['FILENAME = "a.txt" ;Name="f"', "a.txt"],
    ["name=f; filename*=UTF-8'en'%E5%86%99%E7%9C%9F.png; filename=\"?.png\"", "写真.png"],
    ["name=f; filename*=iso-8859-1''%E9.txt", "é.txt"],
  ])("reads %s", async (disposition, filename) => {
    expect(await send(await serve(echo), multipart(part(disposition, "x")))).toEqual([
      ["f", [filename, "application/octet-stream", "x"]],
    ]);
  });

  it("omits a file input left empty, and keeps an empty file, an empty field and nameless bytes", async () => {
    const body = multipart(
      part('name="unused"; filename=""', "", "Content-Type: application/octet-stream"),
      part('name="empty"; filename="e.txt"', "", "Content-Type: Text/Plain; charset=utf-8"),
      part('name="field"'),
      part('name="blob"; filename=""', "x"),
      part('name="bytes"', "y", "Content-Type: image/png"),
      part('name="meta"', "{}", "Content-Type: application/json", "X-Twice: 1", "X-Twice: 2"),
    );
    expect(await send(await serve(echo), body)).toEqual([
      ["empty", ["e.txt", "text/plain", ""]],
      ["field", ""],
      ["blob", ["", "application/octet-stream", "x"]],
      ["bytes", ["", "image/png", "y"]],
      ["meta", "{}"],
    ]);
  });

  it("may have no parts", async () => {
    expect(await send(await serve(echo), new FormData())).toEqual([]);
  });

  it("takes a field's charset from its part, from _charset_ or from the request", async () => {
    const server = await serve(echo);
    const own = part('name="é"', latin1("é"), "Content-Type: text/plain; charset=iso-8859-1");
    const legacy = latin1(part('name="ÿ"', "é").toString());
    expect(await send(server, multipart(own))).toEqual([["é", "é"]]);
    expect(await send(server, multipart(legacy), `${MULTIPART}; charset=iso-8859-1`)).toEqual([["ÿ", "é"]]);
    expect((await send(server, multipart(part("name=_charset_", "windows-1252"), legacy)))[1]).toEqual([
      "ÿ",
      "é",
    ]);
  });

  it.each([
    [
      415,
      '"nope" is not supported',
      multipart(part("name=a", "x", "Content-Type: text/plain; charset=nope")),
    ],
    [400, 'The part "a" is not valid utf-8', multipart(part("name=a", latin1("é")))],
    [400, 'The part "b" is not valid utf-8', multipart(part("name=b", latin1("ÿþ")))],
    [400, "filename of a part is not valid", multipart(latin1(part('name=a; filename="ÿ"').toString()))],
    [400, "filename* of a part is not valid", multipart(part("name=a; filename*=utf-8''%FF"))],
    [400, "malformed percent-escape", multipart(part("name=a; filename*=utf-8''%"))],
    [400, "does not begin with its charset", multipart(part("name=a; filename*=x"))],
    [400, "with a name", multipart(part("filename=a"))],
    [400, "no Content-Disposition", multipart("--B\r\n\r\nx\r\n")],
    [400, "repeated or not valid", multipart(part("name=a; name=b"))],
    [400, "repeated or not valid", multipart(part('name="a'))],
    [
      400,
      "more than one content-disposition",
      multipart(part("name=a", "", "Content-Disposition: x; name=b")),
    ],
    [400, "header line", multipart(part("name=a", "", "no colon"))],
    [400, "header line", multipart(part('name="a\rb"'))],
    [400, "header line", multipart(part('name="a\0"'))],
    [400, "blank line", multipart("--B\r\nContent-Disposition: form-data; name=a\r\n")],
    [400, "ends in CRLF", multipart(part("name=a")).toString().replaceAll("\r", "")],
    [400, "ends in CRLF", ""],
    [400, "does not begin a line", multipart("\ufeff", part("name=a"), part("name=b"))],
    [400, "ends before its last boundary", part("name=a", "x")],
    [413, "16 KiB", multipart(part(`name=${"a".repeat(17_000)}`))],
    [413, "100 lines", multipart(part("name=a", "", ...Array(200).fill("X: y")))],
    [
      415,
      '"base64" is not supported',
      multipart(part("name=a", "eA==", "Content-Transfer-Encoding: base64")),
    ],
  ])("is refused with %i: %s", async (status, text, body) => {
    expect(await send(await serve(echo), body)).toEqual(refusal(status, text));
  });

  it("needs a boundary, which may be quoted, and a known charset", async () => {
    const server = await serve(echo);
    const body = multipart(part("name=a", "1"));
    expect(await send(server, body, 'Multipart/Form-Data; Boundary="B"')).toEqual([["a", "1"]]);
    expect(await send(server, body, "multipart/form-data")).toEqual(refusal(400, "needs a boundary"));
    expect(await send(server, body, `${MULTIPART}; charset=nope`)).toEqual(refusal(415, "nope"));
  });

  it("gives each file any number of times, whole or streamed, whether it fits in memory or not", async () => {
    const server = await serve(
      (app) =>
        app.router.addPost("/", async (request) => {
          const files = (await request.post()).getAll("f");
          return Promise.all(files.map(async (f) => [f.size, await hashOf(f.stream()), sha(await f.read())]));
        }),
      { clientMaxSize: 8 << 20 },
    );
    const contents = [700_000, 2_000_001, 0, 10, 500_000].map((size) => randomBytes(size));
    const body = multipart(...contents.map((content) => part("name=f; filename=x", content)));
    expect(await send(server, body)).toEqual(contents.map((bytes) => [bytes.length, sha(bytes), sha(bytes)]));
  });

  it("is parsed once for a middleware and the clone that it hands on, also after read()", async () => {
    const seen = [];
    const look = async (request, handler) => {
      if (request.query.has("raw")) await request.read();
      seen.push((await request.post()).get("a"));
      return handler(request.clone({ method: "PUT" }));
    };
    const server = await serve(echo, { middlewares: [look] });
    for (const path of ["/", "/?raw"])
      expect(await (await server.fetch(path, posting(multipart(part("name=a", "1"))))).json()).toEqual([
        ["a", "1"],
      ]);
    expect(seen).toEqual(["1", "1"]);
  });

  it.each([
    ["read()", (request) => request.post().then(() => request.read())],
    ["content", (request) => request.post().then(() => hashOf(request.content))],
    ["multipart()", (request) => request.post().then(() => request.multipart())],
    ["post()", (request) => hashOf(request.content).then(() => request.post())],
  ])("tells the programmer when %s comes too late", async (_, handler) => {
    const server = await serve((app) => app.router.addPost("/", handler));
    expect((await server.fetch("/", posting(multipart(part("name=a"))))).status).toBe(500);
    expect(server.logger.takeErrors()).toMatchObject([{ err: { code: "HALYARD_BODY_CONSUMED" } }]);
  });
});

onAllEngines("the limits of a form", (serve) => {
  const fields = (count) => [
    [Array(count).fill("a=1").join("&"), URLENCODED],
    [multipart(...Array(count).fill(part("name=a", "1"))), MULTIPART],
  ];

  it("allow 1,000 fields, or maxFormFields", async () => {
    for (const [limit, options] of [[1000], [2, { maxFormFields: 2 }]]) {
      const server = await serve(echo, options);
      for (const form of fields(limit)) expect(await send(server, ...form)).toHaveLength(limit);
      for (const form of fields(limit + 1))
        expect(await send(server, ...form)).toEqual(refusal(413, `maxFormFields (${limit})`));
    }
  });

  it("count the whole body after decompression, with or without a length", async () => {
    const server = await serve(echo, { clientMaxSize: 1000 });
    const gzip = { "content-encoding": "gzip" };
    for (const [body, type] of fields(300)) {
      const tooLarge = refusal(413, "clientMaxSize (1000 bytes)");
      expect(await send(server, body, type)).toEqual(tooLarge);
      expect(await send(server, new Blob([body]).stream(), type)).toEqual(tooLarge);
      expect(await send(server, gzipSync(body), type, gzip)).toEqual(tooLarge);
    }
    for (const [body, type] of fields(1))
      expect(await send(server, gzipSync(body), type, gzip)).toEqual([["a", "1"]]);
  });
});

onSockets("a form that is still arriving", (serve) => {
  const begin = (length) => head("POST /", `Content-Type: ${MULTIPART}`, `Content-Length: ${length}`);

  it("is refused from its length alone", async () => {
    const client = await (await serve(echo)).raw(begin(5_000_000));
    expect((await client.response()).status).toBe(413);
  });

  it("is refused at the part that is one too many", async () => {
    const server = await serve(echo, { maxFormFields: 1 });
    const client = await server.raw(begin(500_000) + part("name=a") + part("name=b", "value"));
    expect(await client.response()).toMatchObject({
      status: 413,
      text: expect.stringContaining("maxFormFields"),
    });
  });
});
