import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import * as web from "halyard";
import { expect, it } from "vitest";
import { openBrowser } from "../support/browser.ts";
import { tempFolder } from "../support/process.ts";
import { onSockets } from "../support/server.ts";

const NAMES = ["写真.png", "9.41\u202fAM.png", 'say "hi".txt', "back\\slash\\", "a; b=c", "50%25.txt"];

function routes(app) {
  app.router.addGet("/", ({ query }) =>
    web.htmlResponse(`<form method=post enctype="${query.get("type")}" accept-charset="${query.get("charset")}">
      <input type=hidden name=_charset_><input type=file name=unused><input type=file name=f id=f multiple>
      <input name=price value="5 € é"><button>Send</button></form>`),
  );
  app.router.addPost("/", async (request) =>
    JSON.stringify(Array.from(await request.post(), ([name, value]) => [name, value.filename ?? value])),
  );
}

onSockets("forms from real clients", (serve) => {
  it("come from Chromium with exact filenames, and in the charset of the form", async () => {
    const server = await serve(routes);
    const page = await (await openBrowser()).newPage();
    async function submit(type, charset, names = []) {
      await page.goto(`${server.url}/?${new URLSearchParams({ type, charset })}`);
      await page.setInputFiles(
        "#f",
        names.map((name) => ({ name, mimeType: "image/png", buffer: Buffer.of(1) })),
      );
      await page.click("button");
      return JSON.parse(await page.innerText("pre"));
    }
    const price = ["price", "5 € é"];
    expect(await submit("multipart/form-data", "utf-8", NAMES)).toEqual([
      ["_charset_", "UTF-8"],
      ...NAMES.map((name) => ["f", name]),
      price,
    ]);
    expect((await submit("multipart/form-data", "windows-1252", ["é€.txt"])).slice(1)).toEqual([
      ["f", "é€.txt"],
      price,
    ]);
    expect(await submit("application/x-www-form-urlencoded", "windows-1252")).toContainEqual(price);
  });

  it.each([[[]], [["--form-escape"]]])("come from curl %j with exact filenames", async (flags) => {
    const server = await serve(routes);
    // With backslash escapes, a name that has backslashes and no quote reads as a browser's with twice as many.
    const names = flags.length === 0 ? NAMES : [...NAMES.filter((name) => !name.includes("\\")), 'a\\"b'];
    const folder = tempFolder(Object.fromEntries(names.map((name) => [name, "x"])));
    const fields = names.flatMap((name) => ["-F", `f=@"${join(folder, name).replace(/["\\]/g, "\\$&")}"`]);
    const { stdout } = await promisify(execFile)("curl", [
      "-sS",
      "--noproxy",
      "*",
      ...flags,
      ...fields,
      server.url,
    ]);
    expect(JSON.parse(stdout)).toEqual(names.map((name) => ["f", name]));
  });
});
