import { execFileSync } from "node:child_process";
import { createRequire } from "node:module";
import { join } from "node:path";
import * as web from "halyard";
import { expect, it } from "vitest";
import { runProgram, tempFolder } from "../support/process.ts";
import { onAllEngines } from "../support/server.ts";

const BROWSER = "text/html,application/xhtml+xml,*/*;q=0.8";

onAllEngines("the debug page", (serve) => {
  async function pageFor(error, accept = "*/*", options = { debug: true }) {
    const server = await serve((app) => app.router.addGet("/", () => Promise.reject(error)), options);
    const response = await server.fetch("/", { headers: { accept } });
    expect(server.logger.takeErrors()).toHaveLength(error instanceof web.HTTPException ? 0 : 1);
    return {
      status: response.status,
      type: response.headers.get("content-type"),
      text: await response.text(),
    };
  }

  it("shows a browser the error, its source and its causes, all as text", async () => {
    const folder = tempFolder({
      "<i> (1)/a.cjs": "\ufeff// <u>\r\nexports.make = (m, o) => new TypeError(m, o);\r\n",
    });
    const { make } = createRequire(import.meta.url)(join(folder, "<i> (1)/a.cjs"));
    const cause = new AggregateError([new RangeError("<s>"), "<q>"], "several");
    const { status, type, text } = await pageFor(make("<script>", { cause }), BROWSER);
    expect([status, type]).toEqual([500, "text/html; charset=utf-8"]);
    expect(text).toContain("<h1>TypeError: &lt;script&gt;</h1>");
    expect(text).toContain("<span>    1 | // &lt;u&gt;</span><mark>    2 | exports.make");
    expect(text).toMatch(/Caused by.*several.*Error 1 of 2.*RangeError: &lt;s&gt;.*Error 2 of 2.*&lt;q&gt;/s);
    expect(text).not.toMatch(/<(script|i|u|s|q)>/);
  });

  it.each(["*/*", "application/json", "text/html;q=0, */*"])(
    "is plain text for Accept: %s",
    async (accept) => {
      const { status, type, text } = await pageFor(new Error("a <b> \x1b[2J"), accept);
      expect([status, type]).toEqual([500, "text/plain; charset=utf-8"]);
      expect(text).toContain("Error: a <b> \ufffd[2J\n    at ");
    },
  );

  it("reads no file that a message names", async () => {
    const folder = tempFolder({ "config.js": "TOP" + "SECRET", ".env": "TOP" + "SECRET" });
    execFileSync("mkfifo", [join(folder, "pipe.js")]);
    const frame = (name) => `\n    at load (${folder}/${name}:1:1)`;
    const forged = `bad name${frame("config.js")}`;
    const changed = (change) => {
      const error = new Error(`bad name${frame("config.js").repeat(Error.stackTraceLimit)}`);
      void error.stack;
      return Object.assign(error, change(error));
    };
    for (const error of [
      new Error(forged),
      new Error(frame("config.js")),
      new Error("outer", { cause: new Error(forged) }),
      changed(() => ({ message: "replaced" })),
      changed(() => ({ message: "" })),
      changed(() => ({ message: "bad name" })),
      changed(({ message }) => ({ message: `while loading: ${message}` })),
      Object.assign(new Error("a"), { stack: `Error: a\n    at b (node:b:1:1)\nCaused by: ${forged}` }),
      Object.assign(new Error("a"), {
        stack: `Error: a${frame(".env")}${frame("pipe.js")}${frame("gone.js")}`,
      }),
      { message: "a", stack: `Error: a${frame("config.js")}` },
    ]) {
      const { text } = await pageFor(error, BROWSER);
      expect(text).toContain("debug: true");
      expect(text).not.toContain("TOP" + "SECRET");
    }
  });

  it("copes with anything that can be thrown", async () => {
    const circular = new Error("circular");
    circular.cause = circular;
    const bare = Object.assign(new Error("bare"), { stack: undefined });
    for (const [error, expected] of [
      [undefined, "Not an Error: undefined"],
      [Object.create(null), "Not an Error"],
      [circular, "Error: circular"],
      [bare, "Error: bare"],
    ])
      expect((await pageFor(error)).text).toContain(expected);
  });

  it("is not shown without debug, nor for an HTTP exception", async () => {
    expect((await pageFor(new Error("a"), BROWSER, {})).text).toBe("500: Internal Server Error");
    expect((await pageFor(new web.HTTPBadGateway(), BROWSER)).text).toBe("502: Bad Gateway");
  });
});

it("marks the failing line of an ES module, also for Node's own errors", async () => {
  const run = runProgram(`import * as web from "halyard";
const app = new web.Application({ debug: true });
app.router.addGet("/", async () => Buffer.alloc(await "many"));
await web.runApp(app, { host: "127.0.0.1", port: 0 });`);
  const text = await (await fetch(await run.url())).text();
  expect(text).toContain("TypeError [ERR_INVALID_ARG_TYPE]: ");
  expect(text).toContain('>    3 | app.router.addGet("/"');
});
