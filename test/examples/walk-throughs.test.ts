import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, it } from "vitest";
import { halyard } from "../cli/halyard.ts";
import { ROOT } from "../support/process.ts";
import { outcome } from "../support/server.ts";

const example = (name) => join(ROOT, "docs/examples", name);

it("greets as the command line says, and says farewell at Ctrl-C", async () => {
  const run = halyard(["run", "./main.ts:Main", "--set", "greeting=Hello, World!"], example("greeting"));
  await run.until(/World/);
  expect(await run.stop("SIGINT")).toEqual([0, "Hello, World!\nGoodbye\n"]);
});

it("shares an object between two components, and names a wrong option", async () => {
  expect(
    await halyard("run ./main.ts:Main --set shopper.items=[tea,lemons]", example("sharing")).ended(),
  ).toEqual([0, "Shop: here is a basket\nShopper: filled it\nShop: sold tea and lemons\n"]);
  expect(await halyard("run ./main.ts:Main --set shopper.itms=[]", example("sharing")).ended()).toEqual([
    1,
    expect.stringContaining("shopper.itms: there is no such option. Valid options: items."),
  ]);
});

it("assembles a web server from YAML, run from another folder", async () => {
  const run = halyard("run web-from-yaml/config.yml --set stock.item=sails", example(""), { PORT: "0" });
  expect(await outcome(fetch(`${await run.url()}/stock`))).toEqual([200, '{"sails":7}']);
  expect((await run.stop())[0]).toBe(0);
});

it("echoes over TCP to a command-line client, and stops with a connection open", async () => {
  const server = halyard("run ./server.ts:EchoServer --set port=0", example("echo"));
  const [, port] = await server.until(/port (\d+)/);
  const client = (rest) =>
    halyard(`run ./client.ts:EchoClient --set port=${port} --${rest}`, example("echo")).ended();
  expect(await client(" Ahoy --there")).toEqual([0, "The server says: Ahoy --there\n"]);
  expect(await client("")).toEqual([2, "Give a message after --\n"]);
  const idle = connect(Number(port), "127.0.0.1").on("error", () => {});
  idle.write("x");
  await once(idle, "data");
  expect(await server.stop()).toEqual([0, `Echoing on port ${port}\n`]);
  expect(await client(" again")).toEqual([1, expect.stringMatching(/run phase of the root .*ECONNREFUSED/)]);
});
