import { HalyardError } from "./errors.ts";
import type { Logger } from "./logger.ts";
import { isThenable, settlesWithin } from "./promises.ts";

/** Gets the error that has ended the context, or `undefined`. A promise that it returns is awaited. */
export type TeardownCallback = (error: unknown) => unknown;

export interface TeardownStep {
  /** What the step waits for, in words. */
  readonly subject: string;
  readonly run: TeardownCallback;
}

/** Without a time limit, a step that takes this long is named in the log, so that a hang can be traced. */
const SLOW_MS = 10_000;

/** Runs one step of a teardown, for `timeoutMs` at most. */
export async function runStep(
  { subject, run }: TeardownStep,
  { error, timeoutMs }: { error?: unknown; timeoutMs?: number },
  logger: Logger,
): Promise<void> {
  const result = run(error);
  if (!isThenable(result)) return;
  const running = Promise.resolve(result);
  if (!(await settlesWithin(running, timeoutMs ?? SLOW_MS))) {
    if (timeoutMs !== undefined)
      throw new HalyardError("HALYARD_TIMEOUT", `Teardown waited ${timeoutMs} ms in vain for ${subject}.`);
    logger.warn({}, `Teardown is still waiting for ${subject}`);
  }
  await running;
}

/** So that a value under two keys, or one that a factory only passes on, is disposed once: by its first owner. */
const claimed = new WeakSet<object>();

/** The way to dispose of a `Disposable` or `AsyncDisposable`, unless a context has taken that on already. */
export function claimDisposal(value: unknown): TeardownCallback | undefined {
  const disposable = value as Partial<Disposable & AsyncDisposable> | null;
  const dispose = disposable?.[Symbol.asyncDispose] ?? disposable?.[Symbol.dispose];
  if (disposable === null || typeof dispose !== "function" || claimed.has(disposable)) return undefined;
  claimed.add(disposable);
  return () => {
    claimed.delete(disposable);
    return dispose.call(disposable);
  };
}
