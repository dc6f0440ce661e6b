import { runApp } from "../server/run-app.ts";
import type { Invocation } from "./arguments.ts";
import { loadTarget } from "./target.ts";

/** What `halyard dev` changes. A restart must not wait a minute for a slow request. */
const DEV_OPTIONS = { debug: true, shutdownTimeoutMs: 1000 };

export async function run(invocation: Invocation): Promise<number> {
  const target = await loadTarget(invocation);
  const dev = invocation.command === "dev" ? DEV_OPTIONS : undefined;
  if (target.kind === "components")
    return (await import("./run-components.ts")).runComponents(target, invocation, dev);
  const options = { host: "127.0.0.1", port: 8080, ...invocation.site, workers: invocation.workers };
  if (invocation.flags["show-config"]) {
    console.log((await import("yaml")).stringify(options).trimEnd());
    return 0;
  }
  const makeApp = async (): ReturnType<typeof target.makeApp> => {
    const app = await target.makeApp();
    app.configure({ debug: dev?.debug });
    return app;
  };
  await runApp(makeApp, { ...options, shutdownTimeoutMs: dev?.shutdownTimeoutMs });
  return 0;
}
