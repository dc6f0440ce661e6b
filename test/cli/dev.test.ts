import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { outcome } from "../support/server.ts";
import { halyard } from "./halyard.ts";

const APP = `import * as web from "halyard";
  import { text } from "./text.js";
  export const app = new web.Application();
  app.router.addGet("/", () => text);
  app.router.addGet("/fail", () => { throw new Error("the reason"); });
  app.onCleanup.connect(() => console.log("cleaned", text));`;

/** Saves as editors do, by a rename, and forgets the output so far. */
function save(run, name, content) {
  run.output = "";
  writeFileSync(join(run.cwd, "saving"), content);
  renameSync(join(run.cwd, "saving"), join(run.cwd, name));
}

it("shows debug pages, restarts in good order when an import changes, and outlasts a broken one", async () => {
  const run = halyard("dev app.ts --port 0", { "app.ts": APP });
  await run.until(/text\.js.*Waiting for a change/s);
  save(run, "text.ts", 'export const text = "one";');
  expect(await outcome(fetch(`${await run.url()}/fail`))).toEqual([
    500,
    expect.stringContaining("the reason"),
  ]);
  save(run, "text.ts", "export const text = ;");
  await run.until(/text\.ts has changed.*cleaned one.*text\.ts:1.*Waiting for a change/s);
  save(run, "text.ts", 'export const text = "two";');
  expect(await outcome(fetch(await run.url()))).toEqual([200, "two"]);
  expect(await run.stop("SIGINT")).toEqual([0, expect.stringMatching(/cleaned two\n$/)]);
}, 60_000);

it("restarts when a configuration file changes, and its child does not outlive it", async () => {
  const config = (word) => `component: { type: ./main.js, config: { word: ${word} } }`;
  const run = halyard("dev config.yml", {
    "config.yml": config("one"),
    "main.js": `import { Component } from "halyard/components";
      export default class extends Component {
        start() { console.log("start", this.config.word); }
        stop() { console.log("stop", this.config.word); }
      }`,
  });
  await run.until(/start one/);
  save(run, "config.yml", config("two"));
  await run.until(/stop one\nstart two/);
  expect(await run.stop("SIGKILL")).toEqual(["SIGKILL", expect.stringMatching(/stop two\n$/)]);
});
