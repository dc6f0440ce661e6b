import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { lookUp } from "../../../src/http/files/lookup.ts";
import { openFile } from "../../../src/http/files/open-file.ts";
import { tempFolder } from "../../support/process.ts";

it.each([
  ["nothing", "d/a", () => {}],
  ["a FIFO", "d/a", (path) => execFileSync("mkfifo", [path])],
  ["a link to outside", "d/a", (path) => fs.symlinkSync("../../private/a", path)],
  ["a link to outside, for its directory", "d", (path) => fs.symlinkSync("../private", path)],
])("opens no file that is swapped for %s after it was looked up", async (_, name, replace) => {
  const directory = join(tempFolder({ "public/d/a": "public", "private/a": "secret" }), "public");
  const entry = await lookUp(join(directory, "d/a"), { directory, followSymlinks: false, dotfiles: false });
  expect(String((await openFile(entry)).source)).toBe("public");
  fs.rmSync(join(directory, name), { recursive: true });
  replace(join(directory, name));
  // As if it had not been read before.
  entry.stats.ino++;
  expect(await openFile(entry)).toBeUndefined();
});
