import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** This file runs from dist/src/cli/. */
export const PACKAGE_ROOT: string = fileURLToPath(new URL("../../..", import.meta.url));

export function readManifest(): { version: string } & Record<string, unknown> {
  return JSON.parse(readFileSync(`${PACKAGE_ROOT}package.json`, "utf8"));
}
