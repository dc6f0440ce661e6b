import type { Context } from "../core/context.ts";
import { throwTogether } from "../core/errors.ts";
import type { Component, ComponentClass } from "./component.ts";
import { buildTree, type PlanOptions } from "./plan.ts";
import { type RootConfig, readRootSpec } from "./spec.ts";

export interface StartComponentOptions extends PlanOptions {
  /** The tree's context, perhaps with stand-ins for resources in it. Default: a new one. */
  context?: Context;
}

/**
 * Starts a tree and gives its root, for tests: it touches no signal and no exit code. `await root.context.close()`
 * stops it. If start-up fails, all that had started is undone.
 */
export async function startComponent<C extends Component<unknown> = Component>(
  type: ComponentClass<C> | string,
  config?: RootConfig,
  options: StartComponentOptions = {},
): Promise<C> {
  const tree = await buildTree({ ...options, spec: readRootSpec(type, config) });
  await tree.start();
  if (!tree.running) throwTogether([...tree.failures, ...(await tree.close())], "start-up");
  void tree.ending.then(async () => {
    for (const err of await tree.close()) tree.logger.error({ err }, "Error in stopping the components");
  });
  return tree.root.component as C;
}
