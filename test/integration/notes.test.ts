import { join } from "node:path";
import { expect, it } from "vitest";
import { openBrowser } from "../support/browser.ts";
import { startNotes } from "../support/notes.ts";
import { ROOT, start, tempFolder } from "../support/process.ts";

const screenshot = (page, name) =>
  page.screenshot({ path: join(ROOT, ".cache/screenshots", `${name}.png`), fullPage: true });

it("registers, logs in, shows a note in a second tab, and calls the API from Swagger UI", async () => {
  const url = await startNotes(tempFolder()).url();
  const context = await (await openBrowser()).newContext({ viewport: { width: 1000, height: 500 } });
  const [first, second] = [await context.newPage(), await context.newPage()];
  await first.goto(url);
  await first.fill("[name=username]", "demo");
  await first.fill("[name=password]", "correct-horse");
  await first.click("text=Register");
  await first.click("text=Log out");
  await first.click("text=Log in");
  await first.waitForSelector("#add");

  await second.goto(url);
  await second.waitForSelector("#add");
  await first.fill("[name=text]", "Buy <b>rope</b>");
  await first.press("[name=text]", "Enter");
  expect(await second.textContent("li")).toBe("Buy <b>rope</b>demo");

  await first.click("text=API docs");
  await first.click("text=Add a note");
  await first.click("text=Try it out");
  await first.fill("textarea", '{"text": "From Swagger UI"}');
  await first.click("button.execute");
  expect(await first.textContent(".live-responses-table tbody .response-col_status")).toBe("201");
  await second.waitForSelector("text=From Swagger UI");
  await screenshot(first, "notes-api");
  await screenshot(second, "notes-page");
});

it("prints commands that work as they stand", async () => {
  const server = startNotes(tempFolder());
  await server.until(/WebSocket at/);
  const [cwd, answers] = [tempFolder(), []];
  for (const command of server.output.match(/curl .*/g)) {
    const run = start("sh", ["-c", `${command} --silent`], { cwd });
    await run.exited;
    answers.push(JSON.parse(run.output));
  }
  const note = { author: "demo", text: "Hello" };
  expect(answers).toMatchObject([
    { username: "demo" },
    { token: expect.any(String) },
    note,
    [note],
    { notes: 1 },
  ]);
});
