import { currentScope, runInScope, scopesInUse } from "../core/context-var.ts";
import { HalyardError } from "../core/errors.ts";
import type { Listener } from "../core/signal.ts";
import type { Application } from "./application.ts";

/** Code before its one `yield` runs at start-up. Code after it runs at cleanup, if the first part succeeded. */
export type CleanupContext = (app: Application) => AsyncIterator<unknown> | Iterator<unknown>;

/** Gets the error that has ended the run, if one has, and a list for errors beyond the one it can throw. */
type Step = (ending: unknown, errors: unknown[]) => unknown;

function misshapen(context: CleanupContext, fault: string): HalyardError {
  return new HalyardError(
    "HALYARD_CLEANUP_CONTEXT",
    `The cleanup context ${context.name || "(anonymous)"} ${fault}. Write it as \`async function* (app) { ...; yield; ... }\`.`,
  );
}

/** Makes the application's context the current one. Context variables that `fn` sets still reach the handlers. */
function within<T>(app: Application, fn: () => T): T {
  return scopesInUse() ? runInScope(currentScope().sharedWith(app), fn) : fn();
}

/** Sub-apps that never started may hold resources too. */
function closingsOf(app: Application): Step[] {
  const close: Step = async (error, errors) => {
    if (!app.context.closed) errors.push(...(await app.context.unwind({ error })));
  };
  return [...app.subapps.toReversed().flatMap(closingsOf), close];
}

function callsOf(listeners: readonly Listener<[Application]>[], app: Application): Step[] {
  return listeners.map((listener) => () => within(app, () => listener(app)));
}

/** Runs every step, whatever the earlier ones do, and gives their errors. */
async function runAll(steps: readonly Step[], ending?: unknown): Promise<unknown[]> {
  const errors: unknown[] = [];
  for (const step of steps) {
    try {
      await step(ending, errors);
    } catch (error) {
      errors.push(error);
    }
  }
  return errors;
}

/** One run of an application tree. Each step of start-up leaves its undoing on one stack. */
export class Lifecycle {
  readonly #started: Application[] = [];
  readonly #undo: (() => Step[])[] = [];

  constructor(root: Application) {
    // For a failure before the first application starts.
    this.#undo.push(() => closingsOf(root));
  }

  async start(app: Application): Promise<void> {
    this.#undo.push(() => closingsOf(app));
    // Both loops see what the steps before them add.
    for (const context of app.cleanupCtx) await within(app, () => this.#enter(context, app));
    this.#undo.push(() => callsOf(app.onCleanup.receivers(), app));
    await within(app, () => app.onStartup.send(app));
    this.#started.push(app);
    for (const subapp of app.subapps) await this.start(subapp);
  }

  /** Adds a step to cleanup. It runs after the undoing of all that starts later. */
  defer(step: Step): void {
    this.#undo.push(() => [step]);
  }

  /** Runs each `onShutdown`, parents first, and gives the errors. */
  shutdown(): Promise<unknown[]> {
    return runAll(this.#started.splice(0).flatMap((app) => callsOf(app.onShutdown.receivers(), app)));
  }

  /** Undoes all that has started, in reverse, and gives the errors. */
  cleanup(ending?: unknown): Promise<unknown[]> {
    return runAll(
      this.#undo
        .splice(0)
        .reverse()
        .flatMap((steps) => steps()),
      ending,
    );
  }

  async #enter(context: CleanupContext, app: Application): Promise<void> {
    const generator = context(app);
    if (typeof generator?.next !== "function") {
      await generator; // an async function, most likely, whose own failure says more
      throw misshapen(context, "is no generator");
    }
    if ((await generator.next()).done) throw misshapen(context, "does not yield");
    const leave = async (): Promise<void> => {
      if ((await generator.next()).done) return;
      await generator.return?.(undefined);
      throw misshapen(context, "yields more than once");
    };
    // On the context's stack, so that a task begun later ends before this does, and a resource added earlier after.
    app.context.addTeardownCallback(leave);
  }
}
