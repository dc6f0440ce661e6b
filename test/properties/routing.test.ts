import fc from "fast-check";
import { expect, it } from "vitest";
import { serveOn } from "../support/server.ts";

const SEEDED = { seed: 20261220 };
const text = fc.oneof(
  fc.string({ unit: "binary", maxLength: 6 }),
  fc.string({ unit: fc.constantFrom(..."a./%2F-+ ?#\\é"), maxLength: 6 }),
);

it("routes every URL that it builds back to the same values", async () => {
  const patterns = {
    plain: ["/p/{a}/é x/{b}", { a: text, b: text }],
    mixed: ["/m/{a}-{b}.json", { a: text, b: text }],
    numbers: [
      "/n/{a:int}/{b:float}",
      { a: fc.maxSafeNat(), b: fc.double({ min: 0, noNaN: true, noDefaultInfinity: true }) },
    ],
    span: ["/s/{a:path}/end/{b}", { a: text, b: text }],
    tail: ["/t/{a:.*}", { a: text }],
  };
  const server = await serveOn("memory", (app) => {
    for (const [name, [path]] of Object.entries(patterns))
      app.router.addGet(path, (request) => [name, request.params, [...request.query]], { name });
  });
  for (const [name, [, values]] of Object.entries(patterns)) {
    let built = 0;
    const property = fc.asyncProperty(
      fc.record(values),
      fc.array(fc.tuple(text, text), { maxLength: 3 }),
      async (params, query) => {
        let url;
        try {
          url = server.app.router.get(name).urlFor(params, { query });
        } catch (error) {
          const texts = Object.values(params).filter((value) => typeof value === "string");
          const excused = texts.some((value) =>
            (name === "mixed" ? /^$|-/ : /^$|(^|\/)\.\.?(\/|$)/).test(value),
          );
          expect([error.code, excused]).toEqual(["HALYARD_URL_FOR", true]);
          return;
        }
        built++;
        // Through URL, as a client would send it.
        const { pathname, search } = new URL(url, "http://localhost");
        expect(await (await server.fetch(pathname + search)).json()).toEqual([name, params, query]);
      },
    );
    await fc.assert(property, { ...SEEDED, numRuns: 250 });
    expect(built).toBeGreaterThan(80);
  }
});

const KINDS = {
  a: /^a$/,
  b: /^b$/,
  1: /^1$/,
  "": /^$/,
  "{v}": /./,
  "{v:int}": /^\d+$/,
  "{v:[ab]}": /^[ab]$/,
};
const route = fc.record({
  method: fc.constantFrom("GET", "POST", "*"),
  kinds: fc.array(fc.constantFrom(...Object.keys(KINDS)), { minLength: 1, maxLength: 3 }),
  tail: fc.constantFrom(false, false, false, true),
});
const pathOf = ({ kinds, tail }) =>
  kinds.map((kind, i) => `/${kind.replace("{v", `{v${i}`)}`).join("") + (tail ? "/{rest:.*}" : "");

/** The rules as the manual states them, by trying every route. */
function naive(routes, method, segments) {
  const shape = ({ kinds, tail }) =>
    kinds.map((kind) => (kind[0] === "{" ? 1 : 0)).join("") + (tail ? "2" : "");
  const fitting = routes
    .filter(({ kinds, tail }) => (tail ? segments.length > kinds.length : segments.length === kinds.length))
    .filter(({ kinds }) => kinds.every((kind, i) => KINDS[kind].test(segments[i])));
  // Routes of one path form one resource, in which an exact method beats "*".
  const first = (one) => routes.findIndex((other) => pathOf(other) === pathOf(one));
  const ranked = fitting.toSorted(
    (a, b) =>
      shape(a).localeCompare(shape(b)) || first(a) - first(b) || (a.method === "*") - (b.method === "*"),
  );
  const winner = ranked.find((one) => one.method === method || one.method === "*");
  return winner ? `${winner.method} ${pathOf(winner)}` : fitting.length > 0 ? "405" : "404";
}

it("chooses the route that a naive matcher does", async () => {
  const requests = fc.array(
    fc.tuple(
      fc.constantFrom("GET", "POST"),
      fc.array(fc.constantFrom("a", "b", "1", "", "c"), { minLength: 1, maxLength: 4 }),
    ),
    { minLength: 25, maxLength: 25 },
  );
  const table = fc.uniqueArray(route, {
    selector: (one) => one.method + pathOf(one),
    minLength: 5,
    maxLength: 40,
    size: "max",
  });
  const property = fc.asyncProperty(table, requests, async (routes, asked) => {
    const server = await serveOn("memory", (app) => {
      for (const one of routes)
        app.router.addRoute(one.method, pathOf(one), (request) => String(request.matchInfo.route));
    });
    for (const [method, segments] of asked) {
      const response = await server.fetch(`/${segments.join("/")}`, { method });
      expect(response.ok ? await response.text() : String(response.status)).toBe(
        naive(routes, method, segments),
      );
    }
    await server.runner.cleanup();
  });
  await fc.assert(property, { ...SEEDED, numRuns: 120 });
});
