import type { Context } from "../core/context.ts";
import type { MaybePromise } from "../core/promises.ts";
import { Component } from "./component.ts";

/** The root of a program that does one job and ends. */
export abstract class CLIApplicationComponent<Config = Record<string, unknown>> extends Component<Config> {
  /** The program's arguments. Under the `halyard` command, those after `--`. */
  args: readonly string[] = [];

  /** Runs once the tree has started. Gives the exit code, from 0 to 127; nothing is 0. `signal` aborts at Ctrl-C. */
  abstract run(context: Context, signal: AbortSignal): MaybePromise<number | undefined> | MaybePromise<void>;
}
