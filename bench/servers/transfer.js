import * as web from "../../dist/src/index.js";
import { HOST, PORT, ready, settings } from "../harness/child.js";

async function count(chunks) {
  let size = 0;
  for await (const chunk of chunks) size += chunk.length;
  return size;
}

const app = new web.Application({ clientMaxSize: Infinity });
app.router.addPost("/content", async (request) => [await count(request.content)]);
app.router.addPost("/multipart", async (request) => {
  const sizes = [];
  for await (const part of await request.multipart()) sizes.push(await count(part));
  return sizes;
});
app.router.addPost("/post", async (request) => [(await request.post()).get("file").size]);
app.router.addStatic("/files", settings.directory);

const runner = new web.AppRunner(app);
await runner.setup();
await new web.TCPSite(runner, { host: HOST, port: PORT, engine: settings.engine }).start();
ready();
