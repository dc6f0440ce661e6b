import { readdirSync, readlinkSync, statSync } from "node:fs";
import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { hashOf } from "../../support/download.ts";
import { multipart, part, posting } from "../../support/multipart.ts";
import { tempFolder } from "../../support/process.ts";
import { gate, onAllEngines } from "../../support/server.ts";

const OPTIONS = { clientMaxSize: 20 << 20 };
const large = part("name=f; filename=x", Buffer.alloc(2 << 20));
let folder;

beforeEach(() => {
  folder = tempFolder();
  vi.stubEnv("TMPDIR", folder);
  onTestFinished(() => void vi.unstubAllEnvs());
});

/** The permissions of each file in the temporary folder that this process has open. */
function openFiles() {
  return readdirSync("/proc/self/fd").flatMap((fd) => {
    try {
      const path = `/proc/self/fd/${fd}`;
      return readlinkSync(path).startsWith(folder) ? [statSync(path).mode & 0o777] : [];
    } catch {
      return []; // closed since the listing
    }
  });
}

const untilOpen = (count) => vi.waitFor(() => expect(openFiles()).toHaveLength(count), 20_000);

onAllEngines("the temporary file of a form", (serve) => {
  const posted = (then) => (app) => app.router.addPost("/", (request) => request.post().then(then));

  it("is one for any number of uploads, is private, has no name, and is not made for small ones", async () => {
    const server = await serve(
      posted(() => [openFiles(), readdirSync(folder)]),
      OPTIONS,
    );
    const small = part("name=f; filename=x", Buffer.alloc(10_000));
    const files = async (count) =>
      (await server.fetch("/", posting(multipart(...Array(count).fill(small))))).json();
    expect(await files(50)).toEqual([[], []]);
    expect(await files(300)).toEqual([[0o600], []]);
    await untilOpen(0);
  });

  it.each([
    ["the handler throws", multipart(large), 500],
    ["the body ends early", large, 400],
    ["there are too many parts", multipart(large, large, large), 413],
  ])("goes when %s", async (_, body, status) => {
    const fail = posted(() => Promise.reject(new Error("failed")));
    const server = await serve(fail, { ...OPTIONS, maxFormFields: 2 });
    expect((await server.fetch("/", posting(body))).status).toBe(status);
    await untilOpen(0);
    expect(server.logger.takeErrors()).toHaveLength(status === 500 ? 1 : 0);
  });

  it("goes when the client leaves", async () => {
    const server = await serve(posted(String), OPTIONS);
    const leaving = new AbortController();
    const body = new ReadableStream({ start: (controller) => controller.enqueue(large) });
    const response = server.fetch("/", { ...posting(body), signal: leaving.signal });
    await untilOpen(1);
    leaving.abort();
    await expect(response).rejects.toThrow();
    await untilOpen(0);
  });

  it("is not left open by a handler that answers without waiting for the form", async () => {
    const settled = gate();
    const hasty = async (request) => {
      await request.read();
      request.post().catch(settled.open);
      return "early";
    };
    const server = await serve((app) => app.router.addPost("/", hasty), OPTIONS);
    await server.fetch("/", posting(multipart(large)));
    expect(await settled).toMatchObject({ code: "HALYARD_BODY_DISCARDED" });
    await server.runner.cleanup(); // waits for the request to release what it holds
    expect(openFiles()).toEqual([]);
  });

  it("cannot be read after the response, and neither can a small file", async () => {
    const files = [];
    const server = await serve(
      posted((form) => String(files.push(...form.values()))),
      OPTIONS,
    );
    await server.fetch("/", posting(multipart(part("name=f; filename=x", "small"), large)));
    await server.runner.cleanup();
    expect(files).toHaveLength(2);
    for (const file of files) {
      await expect(file.read()).rejects.toMatchObject({ code: "HALYARD_BODY_DISCARDED" });
      await expect(hashOf(file.stream())).rejects.toMatchObject({ code: "HALYARD_BODY_DISCARDED" });
    }
  });
});
