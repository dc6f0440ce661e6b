// Tells `halyard dev` which files the program is made of. So a log or a database beside them restarts nothing.
import { writeSync } from "node:fs";
import type { ResolveHook } from "node:module";
import { fileURLToPath } from "node:url";
import { REPORT_FD, stampOf } from "./file-stamp.ts";
import { standInsFor } from "./typescript-hooks.ts";

const HALYARD = new URL("../..", import.meta.url).href;
const reported = new Set<string>();

function report(url: string): void {
  if (
    !url.startsWith("file:") ||
    url.includes("/node_modules/") ||
    url.startsWith(HALYARD) ||
    reported.has(url)
  )
    return;
  reported.add(url);
  const file = fileURLToPath(url);
  // Stamped before it is read, so that no change can fall between the reading and the watching.
  writeSync(REPORT_FD, `${JSON.stringify([file, stampOf(file)])}\n`);
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    const resolved = await next(specifier, context);
    report(resolved.url);
    return resolved;
  } catch (error) {
    // It may be about to be written.
    const { url } = error as { url?: string };
    if (typeof url === "string") for (const one of [url, ...standInsFor(url)]) report(one);
    throw error;
  }
};
