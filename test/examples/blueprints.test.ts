import { expect, it } from "vitest";
import { start } from "../support/process.ts";

it("runs the blueprint example through the halyard command", async () => {
  const args = ["run", "docs/examples/blueprints/app.ts", "--host", "127.0.0.1", "--port", "0"];
  const run = start(process.execPath, ["dist/src/cli/main.js", ...args]);
  const url = await run.url();
  const ask = async (path, init?) => {
    const response = await fetch(url + path, init);
    return { status: response.status, json: await response.json(), ...Object.fromEntries(response.headers) };
  };
  const post = (headers) => ask("/api/boards/home/notes", { method: "POST", body: "Buy rope", headers });

  expect(await post({})).toMatchObject({ status: 401, "www-authenticate": "Bearer" });
  const created = await post({ authorization: "Bearer demo" });
  expect(created).toMatchObject({ status: 201, location: "/api/boards/home/notes/1" });
  expect(await ask(created.location)).toMatchObject({
    json: { text: "Buy rope" },
    "server-timing": expect.stringMatching(/^api;dur=/),
  });
  expect(await ask("/api/boards/work/notes/1")).toMatchObject({
    status: 404,
    json: { error: 'There is no board "work".' },
  });
  expect(await ask("/api/nope")).toMatchObject({ status: 404, json: { error: "Not Found" } });
  expect(await ask("/api/ping", { method: "PUT" })).toMatchObject({ status: 405, allow: "GET, HEAD" });

  run.child.kill("SIGTERM");
  expect(await run.exited).toBe(0);
});
