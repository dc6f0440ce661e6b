import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { ROOT } from "./support/process.ts";

const pages = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
]
  .filter((page) => existsSync(join(ROOT, page)))
  .map((page) => ({ page, text: readFileSync(join(ROOT, page), "utf8") }));

it("compiles every TypeScript sample and example against the build", () => {
  const folder = join(ROOT, ".cache/samples");
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  // A sample may use `web`, `app` and `request` without introducing them.
  writeFileSync(
    join(folder, "given.d.ts"),
    'declare const app: import("halyard").Application;\ndeclare const request: import("halyard").Request;',
  );
  for (const { page, text } of pages) {
    for (const { 1: code, index } of text.matchAll(/^```ts\n(.*?)^```/gms)) {
      const name = `${page.replace(/\W/g, "-")}-line-${text.slice(0, index).split("\n").length}.ts`;
      writeFileSync(
        join(folder, name),
        `${code.includes("* as web ") ? "" : 'import * as web from "halyard"; '}${code}`,
      );
    }
  }
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "nodenext",
    target: "es2023",
    lib: ["es2023", "esnext.disposable"],
    types: ["node"],
    allowImportingTsExtensions: true,
    skipLibCheck: true,
    rootDir: "../..",
  };
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ compilerOptions, include: ["*.ts", "../../docs/examples", "../../test/types"] }),
  );
  const { stdout, status } = spawnSync(
    process.execPath,
    [join(ROOT, "node_modules/typescript/bin/tsc"), "-p", folder],
    { encoding: "utf8" },
  );
  expect([stdout, status]).toEqual(["", 0]);
}, 120_000);

it("has no link to a file that does not exist", () => {
  const broken = pages.flatMap(({ page, text }) =>
    [...text.matchAll(/\]\((?!https?:|#)([^)#\s]+)/g)]
      .filter(([, target]) => !existsSync(join(ROOT, dirname(page), target)))
      .map(([, target]) => `${page}: ${target}`),
  );
  expect(broken).toEqual([]);
});
