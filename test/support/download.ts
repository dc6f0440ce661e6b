import { createHash } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

export const sha = (data) => createHash("sha256").update(data).digest("hex");

/** A response that is not read until the test reads it. */
export async function openDownload(url, options = {}) {
  const [response] = await once(
    request(url, { agent: false, headers: { connection: "keep-alive" }, ...options }).end(),
    "response",
  );
  return response.on("error", () => {});
}

export async function hashOf(stream) {
  const hash = createHash("sha256");
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest("hex");
}

/** Waits until a counter has stopped moving, and gives it. Backpressure has no event of its own. */
export async function stalled(read) {
  for (let before = -1; before !== read() || before === 0; await sleep(150)) before = read();
  return read();
}
