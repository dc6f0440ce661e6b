import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import * as web from "halyard";
import { expect, it, onTestFinished, vi } from "vitest";
import { tempFolder } from "../support/process.ts";
import { head } from "../support/raw-client.ts";
import { onAllEngines, onSockets, outcome } from "../support/server.ts";

/** A public directory with secrets beside it and in it, and links to them. */
function site() {
  const folder = tempFolder({
    "secret.txt": "secret",
    "public-not/secret.txt": "secret",
    "public/a b.txt": "spaced",
    "public/.env": "secret",
    "public/.git/config": "secret",
    "public/docs/index.html": "docs",
    "public/plain/b.txt": "b",
    "public/trap/c.txt": "c",
  });
  const root = join(folder, "public");
  for (const [name, target] of Object.entries({
    inside: "plain/b.txt",
    alias: "plain",
    outside: "../secret.txt",
    beside: "../public-not",
    hidden: ".env",
    dangling: "nowhere",
    "trap/index.html": "../../secret.txt",
    "trap/c.txt.gz": "../../secret.txt",
  }))
    fs.symlinkSync(target, join(root, name));
  execFileSync("mkfifo", [join(root, "pipe"), join(root, "plain/b.txt.gz")]);
  return root;
}

/** Files that have only just been written are not cached, so this makes them look old. */
function letFilesSettle() {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 60_000 });
  onTestFinished(() => vi.useRealTimers());
}

const linksIn = (html) => [...html.matchAll(/href="([^"]*)"/g)].map(([, href]) => href);

onAllEngines("addStatic", (serve) => {
  const serveSite = (options?, root = site()) => serve((app) => app.router.addStatic("/s", root, options));

  it("serves files, and links that stay inside", async () => {
    const server = await serveSite({ maxAgeMs: 3_600_000, immutable: true, headers: { "x-a": "1" } });
    const response = await server.fetch("/s/a%20b.txt");
    expect(await outcome(response)).toEqual([200, "spaced"]);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "cache-control": "max-age=3600, immutable",
      "x-a": "1",
    });
    for (const path of ["/s/plain/b.txt", "/s/inside", "/s/alias/b.txt"])
      expect(await outcome(server.fetch(path))).toEqual([200, "b"]);
    const refused = await server.fetch("/s/inside", { method: "POST" });
    expect([refused.status, refused.headers.get("allow")]).toEqual([405, "GET, HEAD"]);
  });

  it("follows no link out of the directory, not as an index file or a sibling either", async () => {
    const server = await serveSite();
    for (const name of ["outside", "beside/secret.txt", "beside", "beside/", "hidden", "trap/index.html"])
      expect([name, (await server.fetch(`/s/${name}`)).status]).toEqual([name, 404]);
    expect((await server.fetch("/s/trap/")).status).toBe(403);
    const headers = { "accept-encoding": "gzip" };
    expect(await outcome(server.fetch("/s/trap/c.txt", { headers }))).toEqual([200, "c"]);
  });

  it("follows links anywhere with followSymlinks, and serves dotfiles with dotfiles", async () => {
    const following = await serveSite({ followSymlinks: true });
    for (const name of ["outside", "beside/secret.txt", "trap/"])
      expect(await outcome(following.fetch(`/s/${name}`))).toEqual([200, "secret"]);
    const dotted = await serveSite({ dotfiles: true });
    expect(await outcome(dotted.fetch("/s/.git/config"))).toEqual([200, "secret"]);
  });

  it("answers for a directory with its index file, at the URL with a slash", async () => {
    const server = await serveSite();
    expect(await outcome(server.fetch("/s/docs/"))).toEqual([200, "docs"]);
    const moved = await server.fetch("/s/docs?a=%20");
    expect([moved.status, moved.headers.get("location")]).toEqual([308, "/s/docs/?a=%20"]);
    for (const path of ["/s", "/s/", "/s/plain", "/s/plain/"])
      expect((await server.fetch(path)).status).toBe(403);
    expect((await (await serveSite({ index: false })).fetch("/s/docs/")).status).toBe(403);
    expect(await outcome((await serveSite({ index: "b.txt" })).fetch("/s/plain/"))).toEqual([200, "b"]);
  });

  it("lists only what it would serve", async () => {
    const server = await serveSite({ showIndex: true });
    expect((await server.fetch("/s")).headers.get("location")).toBe("/s/");
    const links = async (path) => linksIn(await (await server.fetch(path)).text());
    expect(await links("/s/")).toEqual(["alias/", "docs/", "plain/", "trap/", "a%20b.txt", "inside"]);
    expect(await links("/s/trap/")).toEqual(["../", "c.txt"]);
  });

  it("escapes names in a listing, and its links lead to them", async () => {
    const names = ['"><img src=x>', "100%", "a#b?c", "javascript:alert(1)", "写真.png"];
    const root = tempFolder(Object.fromEntries(names.map((name) => [`<b>/${name}`, name])));
    const server = await serveSite({ showIndex: true }, root);
    const html = await (await server.fetch("/s/%3Cb%3E/")).text();
    expect(html).not.toMatch(/<b>|<img|href="javascript:/);
    const found = [];
    for (const href of linksIn(html).slice(1))
      found.push(await (await server.fetch(`/s/%3Cb%3E/${href}`)).text());
    expect(found).toEqual(names);
  });

  it("throws a missing file to the middlewares, and shows them the real status of a found one", async () => {
    const seen = [];
    const watch = async (request, handler) => {
      const response = await handler(request).catch((error) => web.textResponse(error.name));
      seen.push(response.status);
      return response;
    };
    const server = await serveSite({ middlewares: [watch] });
    expect(await outcome(server.fetch("/s/nope"))).toEqual([200, "HTTPNotFound"]);
    await server.fetch("/s/inside", { headers: { "if-none-match": "*" } });
    expect(seen).toEqual([200, 304]);
  });

  it("gives way to routes, and works in route tables and sub-apps", async () => {
    const root = site();
    const table = new web.RouteTableDef();
    table.static("/files/", pathToFileURL(root), { name: "files" });
    table.get("/link", (request) => request.urlFor("files", { filename: "a b.txt" }));
    const server = await serve((app) => {
      const tenant = new web.Application();
      tenant.addRoutes(table);
      app.addSubapp("/t/{tenant}", tenant);
      app.addRoutes([
        web.static("/", root),
        web.get("/plain/{name}", () => "route"),
        web.get("/", () => "home"),
      ]);
    });
    const texts = (...paths) => Promise.all(paths.map(async (path) => (await server.fetch(path)).text()));
    expect(await texts("/", "/plain/b.txt", "/inside", "/t/x/link", "/t/x/files/a%20b.txt")).toEqual([
      "home",
      "route",
      "b",
      "/t/x/files/a%20b.txt",
      "spaced",
    ]);
  });

  it("never serves an old version of a file that it has cached", async () => {
    const root = tempFolder({ "d/a": "one" });
    const path = join(root, "d/a");
    fs.utimesSync(path, 1, 1);
    letFilesSettle();
    const server = await serveSite({}, root);
    const etag = (await server.fetch("/s/d/a")).headers.get("etag");
    const fetchAgain = () => outcome(server.fetch("/s/d/a", { headers: { "if-none-match": etag } }));
    expect(await fetchAgain()).toEqual([304, ""]);
    // The same size, inode and date, in a later tick of the file system's clock.
    for (
      const { ctimeMs } = fs.statSync(path);
      fs.statSync(path).ctimeMs === ctimeMs;
      fs.utimesSync(path, 1, 1)
    )
      fs.writeFileSync(path, "two");
    expect(await fetchAgain()).toEqual([200, "two"]);
    const moved = join(tempFolder(), "d");
    fs.renameSync(join(root, "d"), moved);
    fs.symlinkSync(moved, join(root, "d"));
    expect((await fetchAgain())[0]).toBe(404);
  });

  it("follows a root that is a link to each new release", async () => {
    const folder = tempFolder({ "1/d/a": "one", "2/d/a": "two" });
    fs.symlinkSync("1", join(folder, "current"));
    const server = await serveSite({}, join(folder, "current"));
    expect(await outcome(server.fetch("/s/d/a"))).toEqual([200, "one"]);
    fs.unlinkSync(join(folder, "current"));
    fs.symlinkSync("2", join(folder, "current"));
    expect(await outcome(server.fetch("/s/d/a"))).toEqual([200, "two"]);
  });

  it("serves every file at the URL that urlFor builds for it", async () => {
    const root = tempFolder();
    const server = await serveSite({ name: "s", appendVersion: true }, root);
    const names = fc.string({ unit: fc.constantFrom(..."a %2F#?&+;:'é写\n."), minLength: 1 });
    const property = fc.asyncProperty(
      names.filter((name) => name[0] !== "."),
      async (filename) => {
        fs.writeFileSync(join(root, filename), filename);
        const url = server.app.router.get("s").urlFor({ filename });
        expect(await outcome(server.fetch(url))).toEqual([200, filename]);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 40, examples: [["a%2Fb"]] });
  });
});

onSockets("addStatic", (serve) => {
  it.each([{}, { followSymlinks: true, showIndex: true }])(
    "refuses every odd path with %j",
    async (options) => {
      const root = site();
      const server = await serve((app) => app.router.addStatic("/s", root, options));
      const client = await server.raw();
      for (const path of [
        "../secret.txt",
        "%2e%2e/secret.txt",
        "..%2fsecret.txt",
        "%252e%252e/secret.txt",
        "..%5csecret.txt",
        "..\\secret.txt",
        "../",
        "../public-not/secret.txt",
        "beside/../secret.txt",
        "plain/../a%20b.txt",
        "./a%20b.txt",
        "plain//b.txt",
        "plain%2Fb.txt",
        "plain/b.txt/",
        "plain/b.txt%00",
        "/",
        `${root}/a%20b.txt`,
        encodeURIComponent(`${root}/../secret.txt`),
        ".env",
        "%2Eenv",
        ".git/",
        ".git/config",
        "pipe",
        "dangling",
        "x".repeat(300),
        "x/".repeat(3000),
      ]) {
        client.send(head(`GET /s/${path}`));
        expect([path, (await client.response()).text]).toEqual([path, "404: Not Found"]);
      }
    },
  );

  it("never redirects to another host", async () => {
    const root = tempFolder({ "example.com/index.html": "" });
    const server = await serve((app) => app.router.addStatic("/{language:[a-z]*}", root));
    const { headers } = await (await server.raw(head("GET //example.com"))).response();
    expect(headers.location).toBe("/example.com/");
  });
});

it("appends a version that follows the content, for files that it would serve", () => {
  const root = site();
  const { router } = new web.Application();
  const resource = router.addStatic("/s", root, { appendVersion: true });
  const url = resource.urlFor({ filename: "/plain/b.txt" }, { query: { a: 1 } });
  expect(url).toMatch(/^\/s\/plain\/b\.txt\?a=1&v=[\w-]{16}$/);
  fs.utimesSync(join(root, "plain/b.txt"), 1, 1);
  expect(resource.urlFor({ filename: "plain/b.txt" }, { query: { a: 1 } })).toBe(url);
  fs.writeFileSync(join(root, "plain/b.txt"), "c");
  expect(resource.urlFor({ filename: "plain/b.txt" }, { query: { a: 1 } })).not.toBe(url);
  expect(resource.urlFor({ filename: "inside" }, { appendVersion: false })).toBe("/s/inside");
  for (const filename of ["nope", "outside", "hidden", "pipe", "plain", ".env"])
    expect(resource.urlFor({ filename })).toBe(`/s/${filename}`);
  expect(() => resource.urlFor({ filename: "../secret.txt" })).toThrow("Cannot build");
  expect(() => resource.urlFor()).toThrow("give a value for {filename}");
});

it("refuses a missing directory and bad options when they are given", () => {
  const root = tempFolder({ file: "" });
  const { router } = new web.Application();
  for (const directory of [join(root, "nope"), join(root, "file"), ""])
    expect(() => router.addStatic("/s", directory)).toThrow("addStatic needs a directory");
  expect(() => router.addStatic("/s", root, { index: "../a" })).toThrow("index must be");
  expect(() => router.addStatic("s", root)).toThrow("must start with a slash");
  expect(router.resources()).toEqual([]);
});
