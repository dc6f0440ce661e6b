import { MIMEType } from "node:util";
import fc from "fast-check";
import { CIMultiDict, HTTPBadRequest, Response } from "halyard";
import { expect, it } from "vitest";
import { parseCookies } from "../../src/http/cookies.ts";
import { parseHttpDate } from "../../src/http/headers.ts";
import { charsetOf, mediaTypeOf } from "../../src/http/media-type.ts";
import { parseQuery } from "../../src/http/query.ts";

const SEEDED = { seed: 20261220, numRuns: 1000 };
const from = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 14 });
const anyText = fc.string({ unit: "binary", maxLength: 10 });

it("parses a query as URLSearchParams does, but refuses what that would garble", () => {
  const property = fc.property(from(..."ab=&&+;%", "%20", "%C3%A9", "%26", "%ff", "é"), (query) => {
    const garbled = /%(?!20|C3|A9|26)/.test(query.replace(/%[0-7][\da-f]/gi, ""));
    if (garbled) expect(() => parseQuery(query)).toThrow(HTTPBadRequest);
    else expect([...parseQuery(query)]).toEqual([...new URLSearchParams(query.replaceAll("é", "%C3%A9"))]);
  });
  fc.assert(property, SEEDED);
});

it("reads back any cookie that it sets, and never fails on a Cookie header", () => {
  fc.assert(
    fc.property(anyText, from(...'a=; "%é,', "__proto__"), (value, noise) => {
      const response = new Response();
      response.setCookie("name", value);
      const [pair] = response.headers.get("set-cookie").split(";");
      expect(parseCookies([`${noise}; ${pair}`]).getAll("name")).toEqual([value]);
    }),
    SEEDED,
  );
});

it("finds the media type and the charset that MIMEType does", () => {
  const value = fc.oneof(
    fc.constantFrom("utf-8", "Latin1", "x"),
    from(..."a;= ", "; charset=no", '\\"').map((text) => `"x${text}"`),
  );
  const parameter = fc.tuple(
    fc.constantFrom(";", "; ", " ;\t"),
    fc.constantFrom("charset", "CharSet", "xcharset", "b"),
    value,
  );
  fc.assert(
    fc.property(
      fc.constantFrom("text/plain", "Application/JSON"),
      fc.array(parameter, { maxLength: 3 }),
      (type, parameters) => {
        fc.pre(parameters.filter(([, name]) => name.toLowerCase() === "charset").length < 2);
        const header = type + parameters.map(([gap, name, text]) => `${gap}${name}=${text}`).join("");
        const reference = new MIMEType(header);
        expect([mediaTypeOf(header), charsetOf(header)]).toEqual([
          reference.essence,
          reference.params.get("charset")?.toLowerCase(),
        ]);
      },
    ),
    SEEDED,
  );
});

it("lets no text add a line to a head", () => {
  fc.assert(
    fc.property(
      fc.oneof(anyText, from(..."a: \r\n\0")),
      fc.oneof(anyText, from(..."a: \r\n\0")),
      (name, value) => {
        for (const pair of [
          [name, "v"],
          ["n", value],
        ]) {
          const headers = new CIMultiDict();
          try {
            headers.add(...pair);
          } catch (error) {
            expect(error.code).toBe("HALYARD_INVALID_HEADER");
          }
          for (const line of headers) expect(line.join(": ")).toMatch(/^[^\s:]+: [^\r\n\0]*$/);
        }
      },
    ),
    SEEDED,
  );
});

it("reads back any HTTP date", () => {
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 2 ** 32 }), (seconds) => {
      expect(parseHttpDate(new Date(seconds * 1000).toUTCString())).toEqual(new Date(seconds * 1000));
    }),
    SEEDED,
  );
});
