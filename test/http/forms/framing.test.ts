import fc from "fast-check";
import { expect, it } from "vitest";
import { MultipartReader } from "../../../src/http/forms/multipart-reader.ts";

const SETTINGS = { seed: 7578, numRuns: 300 };

async function* cut(body, sizes) {
  for (let start = 0, i = 0; start < body.length; i++) {
    const end = start + sizes[i % sizes.length];
    yield body.subarray(start, end);
    start = end;
  }
}

/** The parts, or the refusal that follows them. */
async function parse(body, boundary, sizes) {
  const options = { boundary, isForm: true, maxParts: Infinity, maxPartSize: Infinity };
  const parts = [];
  try {
    for await (const part of new MultipartReader(cut(body, sizes), options)) {
      const { name, filename } = part;
      parts.push({ name, filename, content: (await part.read()).toString("latin1") });
    }
    return { parts };
  } catch (error) {
    if (error.status === undefined) throw error;
    return { parts, status: error.status, message: error.message };
  }
}

const joined = (pieces, maxLength) => fc.array(pieces, { maxLength }).map((all) => all.join(""));
const boundaries = fc.constantFrom(
  "B",
  "-",
  "--",
  "ab-ab",
  "----WebKitFormBoundary7MA4YWxk",
  "a b",
  "x".repeat(70),
);
const chunkings = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 6 });
const names = joined(
  fc.constantFrom("a", "写", "\u202f", "\u2028", "ÿ", '"', "\\", ";", " ", "=", "\r", "\n", "%"),
  6,
);
const quote = (name) => `"${name.replace(/["\r\n]/g, encodeURIComponent)}"`;

function lookalikes(boundary) {
  const delimiter = `\r\n--${boundary}`;
  return fc.oneof(
    fc.constantFrom("\r", "\n", "\r\n", "\r\n\r\n", "-", "--", " ", "x", "\0", "\xff", boundary, delimiter),
    fc.nat(delimiter.length).map((length) => delimiter.slice(0, length)),
  );
}

const forms = boundaries.chain((boundary) => {
  const boundaryLine = new RegExp(`\r\n--${boundary}(--[ \t]*[\r\n]|[ \t]*\r\n)`);
  const content = joined(lookalikes(boundary), 10).filter((text) => !boundaryLine.test(`\r\n${text}\r\n`));
  const filename = fc.option(
    names.map((name) => `${name}f`),
    { nil: undefined },
  );
  return fc
    .record({
      parts: fc.array(fc.record({ name: names, filename, content }, { noNullPrototype: true }), {
        maxLength: 4,
      }),
      preamble: fc.constantFrom("", "\r\n", "This is a form.\r\n"),
      padding: fc.constantFrom("", " \t"),
      epilogue: fc.constantFrom(
        "",
        "\r\n",
        "\r\nBye",
        `\r\n--${boundary}\r\nX: y\r\n\r\nz\r\n--${boundary}--`,
      ),
    })
    .map(({ parts, preamble, padding, epilogue }) => {
      const encoded = parts.flatMap(({ name, filename, content }) => [
        `--${boundary}${padding}\r\nContent-Disposition: form-data; name=${quote(name)}`,
        filename === undefined ? "" : `; filename=${quote(filename)}\r\nContent-Type: image/png`,
        Buffer.from(`\r\n\r\n${content}\r\n`, "latin1"),
      ]);
      const closed = Buffer.concat(
        [preamble, ...encoded, `--${boundary}--`].map((piece) => Buffer.from(piece)),
      );
      return { boundary, parts, closed, body: Buffer.concat([closed, Buffer.from(padding + epilogue)]) };
    });
});

it("gives the same parts for any form, however it is cut into chunks", () =>
  fc.assert(
    fc.asyncProperty(forms, chunkings, async ({ body, boundary, parts }, sizes) => {
      for (const chunking of [sizes, [1], [Infinity]])
        expect(await parse(body, boundary, chunking)).toEqual({ parts });
    }),
    SETTINGS,
  ));

it("gives 400 for a form that ends anywhere before its last boundary does", () =>
  fc.assert(
    fc.asyncProperty(forms, chunkings, async ({ closed, boundary }, sizes) => {
      for (let length = 0; length < closed.length; length++) {
        const start = closed.subarray(0, length);
        // Cut after content that begins like the last boundary, a form is a shorter one that nothing can tell apart.
        if (new RegExp(`\r\n--${boundary}-- *$`).test(start.toString("latin1"))) continue;
        expect((await parse(start, boundary, sizes)).status).toBe(400);
      }
    }),
    { ...SETTINGS, numRuns: 30 },
  ));

it("gives the same parts and the same 4xx for any damaged form, however it is cut", () => {
  const header = fc.constantFrom(
    "\r\n--B\r\nContent-Disposition: form-data; name=a",
    "\r\n--B--",
    "\r\nX:",
    ":",
    '"',
  );
  return fc.assert(
    fc.asyncProperty(joined(fc.oneof(header, lookalikes("B")), 14), chunkings, async (text, sizes) => {
      const body = Buffer.from(text, "latin1");
      const whole = await parse(body, "B", [Infinity]);
      expect([undefined, 400]).toContain(whole.status);
      for (const chunking of [sizes, [1]]) expect(await parse(body, "B", chunking)).toEqual(whole);
    }),
    SETTINGS,
  );
});

it("takes a part whose blank line is also the start of the next boundary for empty", async () => {
  const body = Buffer.from("--B\r\nContent-Disposition: form-data; name=a\r\n\r\n--B--");
  expect(await parse(body, "B", [1])).toEqual({ parts: [{ name: "a", content: "" }] });
});
