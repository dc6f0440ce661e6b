import { Application } from "halyard";
import { TestClient } from "halyard/testing";
import { onTestFinished } from "vitest";
import { recordingLogger } from "./server.ts";

/** A `TestClient` that closes when the test ends. `setup` gets the new application. */
export function clientOf(setup, options = {}) {
  const app = new Application({ logger: recordingLogger() });
  setup(app);
  const client = new TestClient(app, options);
  onTestFinished(() => client.close());
  return client;
}
