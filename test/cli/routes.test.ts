import { join } from "node:path";
import { expect, it } from "vitest";
import { ROOT } from "../support/process.ts";
import { halyard } from "./halyard.ts";

it("lists the routes through sub-apps and domains, without starting anything", async () => {
  const run = halyard("routes app.js", {
    "app.js": `import * as web from "halyard";
      const [root, api, admin] = [1, 2, 3].map(() => new web.Application());
      root.onStartup.connect(() => console.log("started"));
      root.router.addGet("/", function home() {});
      api.router.addPost("/users/{id:int}", () => {}, { name: "user" });
      admin.router.addRoute("*", "/panel", () => {});
      root.addSubapp("/api/{v}", api);
      root.addDomain("admin.example.com", admin);
      export default root;`,
  });
  expect(await run.exited).toBe(0);
  expect(run.output.trimEnd().split("\n")).toEqual([
    "METHOD  PATH                     HOST               NAME  HANDLER",
    "GET     /                                                 home",
    "POST    /api/{v}/users/{id:int}                     user",
    "*       /panel                   admin.example.com",
  ]);
});

it("lists the routes that components add in prepare", async () => {
  const run = halyard("routes config.yml", join(ROOT, "docs/examples/web-from-yaml"));
  expect(await run.ended()).toEqual([0, "METHOD  PATH    NAME\nGET     /stock  stock\n"]);
});
