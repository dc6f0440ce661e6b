import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./process.ts";

export const readPage = (page) => readFileSync(join(ROOT, page), "utf8");

/** The files that a page builds up, from its blocks marked "ts <file name>". */
export function filesOf(text) {
  const files = {};
  for (const [, name, code] of text.matchAll(/^```ts (\S+)\n(.*?)^```/gms))
    files[name] = (files[name] ?? "") + code;
  return files;
}
