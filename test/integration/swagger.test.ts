import { join } from "node:path";
import * as web from "halyard";
import { operation, setupOpenApi } from "halyard/openapi";
import { expect, it } from "vitest";
import { z } from "zod";
import { openBrowser } from "../support/browser.ts";
import { ROOT } from "../support/process.ts";
import { onSockets } from "../support/server.ts";

const Note = z
  .object({
    text: z.string().min(1),
    get replies() {
      return z.array(Note).default([]);
    },
  })
  .meta({ id: "Note" });

onSockets("Swagger UI in Chromium", (serve, engine) => {
  it("calls an operation under a sub-app's prefix, and loads nothing from outside", async () => {
    const received = [];
    const server = await serve((app) => {
      const api = new web.Application();
      const spec = {
        summary: "Add a note",
        tags: ["notes"],
        query: z.object({ pinned: z.boolean().default(true) }),
        body: Note,
        responses: { 201: Note },
      };
      api.router.addPost(
        "/books/{id:int}/notes",
        operation(spec, (_request, input) => (received.push(input), input.body)),
      );
      setupOpenApi(api, { title: "Notes", version: "1.0.0", description: "Books and their notes." });
      app.addSubapp("/api", api);
    });
    const page = await (await openBrowser()).newPage({ viewport: { width: 1100, height: 800 } });
    const [origins, complaints] = [new Set(), []];
    page.on("request", (request) => origins.add(new URL(request.url()).origin));
    page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
    page.on("pageerror", (error) => complaints.push(error.message));

    await page.goto(`${server.url}/api/docs`);
    await page.getByText("Add a note").click();
    await page.getByRole("button", { name: "Try it out" }).click();
    await page.getByPlaceholder("id", { exact: true }).fill("7");
    await page.locator("textarea").fill('{"text":"From the browser"}');
    await page.getByRole("button", { name: "Execute" }).click();
    const status = page.locator(".live-responses-table tbody .response-col_status");
    expect(await status.textContent()).toBe("201");
    await page.screenshot({ path: join(ROOT, `.cache/screenshots/swagger-${engine}.png`), fullPage: true });

    expect(received).toEqual([
      { params: { id: 7 }, query: { pinned: true }, body: { text: "From the browser", replies: [] } },
    ]);
    expect([[...origins], complaints]).toEqual([[server.url], []]);
    expect(await page.locator(".errors-wrapper").count()).toBe(0);
  });
});
