#!/usr/bin/env node
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

/** The command of the project's own Halyard, whose `Application` is the class that the project's code extends. */
function projectCommand(): string | undefined {
  try {
    const require = createRequire(join(process.cwd(), "index.js"));
    const manifest = require.resolve("halyard/package.json");
    const file = join(dirname(manifest), require(manifest).bin.halyard);
    return existsSync(file) ? file : undefined;
  } catch {
    return undefined;
  }
}

const theirs = projectCommand();
if (theirs !== undefined && theirs !== fileURLToPath(import.meta.url))
  await import(pathToFileURL(theirs).href);
else await (await import("./command.ts")).main(process.argv.slice(2));
