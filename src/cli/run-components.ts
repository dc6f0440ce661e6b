import { CLIApplicationComponent } from "../components/cli-component.ts";
import { runTree } from "../components/run-application.ts";
import type { ComponentTree } from "../components/tree.ts";
import { HalyardError, throwTogether } from "../core/errors.ts";
import { type Invocation, UsageError } from "./arguments.ts";
import { buildFromCommandLine, webComponentsOf } from "./component-tree.ts";
import type { ComponentTarget } from "./target.ts";

async function runHere(
  tree: ComponentTree,
  args: readonly string[],
  onStarted?: () => void,
): Promise<number> {
  const { errors, exitCode } = await runTree(tree, { args }, onStarted);
  throwTogether(errors, "running the components");
  return exitCode;
}

/** The primary has constructed the tree, which checks the configuration once, and starts nothing. */
async function runInWorkers(
  tree: ComponentTree,
  workers: number | "auto",
  banners: readonly string[],
): Promise<void> {
  if (tree.root.component instanceof CLIApplicationComponent)
    throw new UsageError("--workers is for servers. A CLIApplicationComponent runs once.", "run");
  const { runWorkers } = await import("../server/workers/run-workers.ts");
  const drains = webComponentsOf(tree).map(({ config }) => config.shutdownTimeoutMs ?? 60_000);
  const shutdownTimeoutMs = Math.max(0, ...drains) + tree.stopTimeoutMs;
  // exitApp() in one worker ends the whole run. Otherwise the primary would only replace that worker.
  const quit = new AbortController();
  void tree.ending.then(() => tree.exitCode !== undefined && quit.abort());
  await runWorkers(
    { workers, shutdownTimeoutMs, logger: tree.logger, signal: quit.signal },
    async (ready) => {
      const code = await runHere(tree, [], () => ready(banners.join("\n")));
      if (code !== 0)
        throw new HalyardError("HALYARD_WORKERS", `A component has ended the run with exitApp(${code}).`);
    },
  );
}

export async function runComponents(
  target: ComponentTarget,
  invocation: Invocation,
  webOptions?: object,
): Promise<number> {
  const { workers, flags, programArgs } = invocation;
  const banners: string[] = [];
  const print = workers === undefined ? console.log : (line: string) => banners.push(line);
  const tree = await buildFromCommandLine(target, invocation, print, webOptions);
  if (flags["show-config"]) console.log((await import("./show-config.ts")).formatConfig(tree));
  else if (workers === undefined) return runHere(tree, programArgs);
  else await runInWorkers(tree, workers, banners);
  return 0;
}
