import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A folder that goes when the test ends, with `files` in it. */
export function tempFolder(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "halyard-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** A temporary ESM project in which `halyard` is this checkout's build. */
export function tempProject(files = {}) {
  const folder = tempFolder({ "package.json": '{ "type": "module" }', ...files });
  mkdirSync(join(folder, "node_modules"), { recursive: true });
  symlinkSync(ROOT, join(folder, "node_modules/halyard"));
  return folder;
}

/** A child process that is killed when the test ends. `output` has both of its streams. */
export function start(command, args, options = {}) {
  const child = spawn(command, args, { cwd: ROOT, ...options, env: { ...process.env, ...options.env } });
  const run = {
    child,
    output: "",
    exited: new Promise((resolve) => child.on("close", (code, signal) => resolve(code ?? signal))),
    /** Waits for the output to match, and gives the match. */
    async until(pattern) {
      for (let ended = false; !pattern.test(run.output); ) {
        if (ended) throw new Error(`ended without ${pattern}:\n${run.output}`);
        ended = await Promise.race([
          new Promise((resolve) => waiting.push(resolve)),
          run.exited.then(() => true),
        ]);
      }
      return run.output.match(pattern);
    },
    /** The address that the server has printed. */
    url: async () => (await run.until(/Serving on (\S+)/))[1],
  };
  const waiting = [];
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      run.output += chunk;
      for (const wake of waiting.splice(0)) wake(false);
    });
  }
  onTestFinished(() => void child.kill("SIGKILL"));
  return run;
}

/** Runs a program, given as text, against the build. */
export function runProgram(source, options = {}) {
  return start(process.execPath, ["main.js"], { cwd: tempProject({ "main.js": source }), ...options });
}
