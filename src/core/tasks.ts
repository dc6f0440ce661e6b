import type { Context } from "./context.ts";
import { currentScope, runInScope, scopesInUse } from "./context-var.ts";
import { checkFunction, HalyardError, throwTogether } from "./errors.ts";
import { handled, ignore, type MaybePromise } from "./promises.ts";

/** `signal` aborts when the task is to end. `context` is the task's own, and closes when it has. */
export type TaskFunction<T> = (signal: AbortSignal, context: Context) => MaybePromise<T>;

export interface ServiceTaskOptions {
  /**
   * What teardown does before it waits for the task: abort its signal (`"cancel"`, the default), nothing
   * (`"wait"`), or call a function that makes it end. If that function fails, the task is cancelled.
   */
  teardownAction?: "cancel" | "wait" | (() => unknown);
}

export interface TaskFactoryOptions {
  /** Gets the error of a failed task. Unless it returns `true`, the error is logged. */
  exceptionHandler?: (error: unknown, task: TaskHandle) => unknown;
  /** Whether teardown lets the running tasks finish (`"wait"`, the default), or aborts their signals first. */
  teardownAction?: "cancel" | "wait";
}

function checkAction(action: unknown): void {
  if (action === "cancel" || action === "wait") return;
  throw new HalyardError(
    "HALYARD_INVALID_OPTION",
    `teardownAction must be "cancel" or "wait", or for a service task a function; got ${String(action)}.`,
  );
}

/** A task that has been started. */
export class TaskHandle<T = unknown> {
  readonly name: string;
  /** What the task returns or throws. Nobody has to await it. */
  readonly result: Promise<T>;
  readonly #parent: Context;
  readonly #aborter = new AbortController();
  readonly #finished: Promise<void>;

  /** @internal */
  constructor(parent: Context, fn: TaskFunction<T>, name: string, onFailure: (error: unknown) => unknown) {
    this.name = name;
    this.#parent = parent;
    const context = parent.child();
    const run = (): Promise<T> => this.#run(fn, context);
    this.result = handled(scopesInUse() ? runInScope(currentScope().copiedFor({ context }), run) : run());
    this.#finished = this.result
      .catch((error) => this.#isCancellation(error) || onFailure(error))
      .then(ignore, ignore);
  }

  /** Aborts the task's signal. It is the task that ends itself. */
  cancel(): void {
    this.#aborter.abort();
  }

  /** Resolves when the task has ended, however it did, and its context has closed. */
  waitFinished(): Promise<void> {
    return this.#finished;
  }

  async #run(fn: TaskFunction<T>, context: Context): Promise<T> {
    let value: T;
    try {
      value = await fn(this.#aborter.signal, context);
    } catch (error) {
      const later = await context.unwind({ error });
      throwTogether(this.#isCancellation(error) ? later : [error, ...later], `the task "${this.name}"`);
      throw error;
    }
    await context.close();
    return value;
  }

  #isCancellation(error: unknown): boolean {
    const { name, code } = Object(error) as NodeJS.ErrnoException;
    // A closing context ends the waits for resources before it gets to its tasks.
    return (
      (this.#aborter.signal.aborted && name === "AbortError") ||
      (this.#parent.closed && code === "HALYARD_CONTEXT_CLOSED")
    );
  }
}

export function startServiceTask<T>(
  context: Context,
  fn: TaskFunction<T>,
  name: string,
  { teardownAction = "cancel" }: ServiceTaskOptions,
): TaskHandle<T> {
  if (typeof teardownAction !== "function") checkAction(teardownAction);
  const errors: unknown[] = [];
  let ending = false;
  const task = new TaskHandle(context, fn, name, (error) => {
    const supervisor = context.nearestSupervisor;
    if (ending || supervisor === undefined) errors.push(error);
    if (ending) return;
    context.logger.error({ err: error }, `The service task "${name}" has failed`);
    supervisor?.fail(error);
  });
  const withdraw = context.defer(`the service task "${name}" to end`, async () => {
    ending = true;
    try {
      if (teardownAction === "cancel") task.cancel();
      else if (teardownAction !== "wait") await teardownAction();
    } catch (error) {
      errors.push(error);
      task.cancel();
    }
    await task.waitFinished();
    throwTogether(errors, `the service task "${name}"`);
  });
  // A long-lived context must not collect the steps of tasks that are over.
  void task.waitFinished().then(() => errors.length === 0 && withdraw());
  return task;
}

/** Starts background tasks whose failure stops nothing else. Its context's teardown waits for them. */
export class TaskFactory {
  readonly #context: Context;
  readonly #exceptionHandler: TaskFactoryOptions["exceptionHandler"];
  readonly #tasks = new Set<TaskHandle>();
  #closed = false;

  /** @internal */
  constructor(context: Context, { exceptionHandler, teardownAction = "wait" }: TaskFactoryOptions) {
    checkAction(teardownAction);
    this.#context = context;
    this.#exceptionHandler = exceptionHandler && checkFunction("exceptionHandler", exceptionHandler);
    context.defer("the tasks of a task factory to end", async () => {
      this.#closed = true;
      if (teardownAction === "cancel") for (const task of this.#tasks) task.cancel();
      await Promise.all(this.allTaskHandles().map((task) => task.waitFinished()));
    });
  }

  /** Calls `fn` at once, in a child of the factory's context. */
  startTask<T>(fn: TaskFunction<T>, name?: string): TaskHandle<T> {
    checkFunction("startTask()", fn);
    if (this.#closed) {
      throw new HalyardError(
        "HALYARD_CONTEXT_CLOSED",
        "This task factory has been torn down with its context.",
      );
    }
    const task: TaskHandle<T> = new TaskHandle(this.#context, fn, name ?? (fn.name || "anonymous"), (error) =>
      this.#report(error, task),
    );
    this.#tasks.add(task);
    void task.waitFinished().then(() => this.#tasks.delete(task));
    return task;
  }

  /** The tasks that are running. */
  allTaskHandles(): TaskHandle[] {
    return [...this.#tasks];
  }

  async #report(error: unknown, task: TaskHandle): Promise<void> {
    const { logger } = this.#context;
    try {
      if ((await this.#exceptionHandler?.(error, task)) === true) return;
    } catch (err) {
      logger.error({ err }, "Error in the exception handler of a task factory");
    }
    logger.error({ err: error }, `The task "${task.name}" has failed`);
  }
}
