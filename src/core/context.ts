import { currentScope, runInScope, Scope, scopesInUse, useScopes } from "./context-var.ts";
import { checkFunction, checkLimit, HalyardError, throwTogether } from "./errors.ts";
import { Event } from "./event.ts";
import { defaultLogger, type Logger } from "./logger.ts";
import { ignore, RESOLVED } from "./promises.ts";
import { checkKey, DEFAULT_NAME, labelOf, type ResourceKey, type ResourceName } from "./resource-key.ts";
import { type Entry, type Found, type ResourceFactory, ResourceTable } from "./resource-table.ts";
import { type BorrowedResource, SharedResource } from "./shared-resource.ts";
import { Signal } from "./signal.ts";
import {
  type ServiceTaskOptions,
  startServiceTask,
  TaskFactory,
  type TaskFactoryOptions,
  type TaskFunction,
  type TaskHandle,
} from "./tasks.ts";
import { runStep, type TeardownCallback, type TeardownStep } from "./teardown.ts";
import { Wait, type WaitLimits } from "./wait.ts";

export interface ResourceOptions extends ResourceName {
  /** Runs when the context closes. Default: dispose of a `Disposable` or `AsyncDisposable`; `false` for nothing. */
  teardown?: TeardownCallback | false;
  /** How many can borrow it at once. Default: any number. */
  maxBorrowers?: number;
}

export interface RequestResourceOptions extends ResourceName, WaitLimits {}

export interface ContextCloseOptions {
  /** The longest wait for any one step: borrowers, a task or a callback. Default: no limit. */
  timeoutMs?: number;
  /** Why the context ends. Teardown callbacks get it. */
  error?: unknown;
}

/** What `resourceAdded` carries. */
export interface ResourceEvent extends Event<Context> {
  readonly key: ResourceKey<unknown>;
  readonly name: string;
  readonly isFactory: boolean;
}

/** Who answers for the tasks of a context and of its children. */
export interface Supervisor {
  readonly logger: Logger;
  fail(error: unknown): void;
}

function closedError(attempt: string): HalyardError {
  return new HalyardError(
    "HALYARD_CONTEXT_CLOSED",
    `Cannot ${attempt}: the context has closed. Do it earlier, or in a context that lives longer.`,
  );
}

/** Things with a lifetime: resources, tasks and teardown callbacks. It also sees its parent's resources. */
export class Context implements AsyncDisposable {
  /** @internal */
  supervisor: Supervisor | undefined;
  /** @internal Runs at the start of `close()`, while everything still works. Gives its errors. */
  beforeClose: ((options: ContextCloseOptions) => Promise<unknown[]>) | undefined;
  /** @internal */
  readonly waits = new Set<Wait>();
  readonly #table = new ResourceTable(this);
  readonly #steps: TeardownStep[] = [];
  // Links run from child to parent only, so that no parent collects its children.
  #parent: Context | undefined;
  #resourceAdded: Signal<[event: ResourceEvent]> | undefined;
  /** Wakes those who wait for a resource, here or in a child. */
  #changed: Signal | undefined;
  #closing: Promise<unknown[]> | undefined;
  #sealed = false;

  constructor(parent?: Context) {
    if (parent !== undefined && !(parent instanceof Context))
      throw new HalyardError("HALYARD_INVALID_ARGUMENT", "The parent of a context must be a Context.");
    this.#parent = parent;
  }

  get parent(): Context | undefined {
    return this.#parent;
  }

  /** Whether `close()` has been called. */
  get closed(): boolean {
    return this.#closing !== undefined;
  }

  /** A resource or a factory has been added to this context. */
  get resourceAdded(): Signal<[event: ResourceEvent]> {
    this.#resourceAdded ??= new Signal();
    return this.#resourceAdded;
  }

  /** Publishes a value here and to all children. Its key and name must be new to this context. */
  addResource<T>(key: ResourceKey<T>, value: NoInfer<T>, options: ResourceOptions = {}): SharedResource<T> {
    checkKey(key);
    if (options.teardown) checkFunction("teardown", options.teardown);
    const resource = new SharedResource(value, labelOf(key, options.name), options.maxBorrowers);
    this.#add(key, options, resource);
    this.#table.own(resource, options.teardown);
    this.#announce(key, options, false);
    return resource;
  }

  /** Publishes a way to make a value: one for each context that asks, which ends with that context. */
  addResourceFactory<T>(
    key: ResourceKey<T>,
    make: ResourceFactory<NoInfer<T>>,
    options: ResourceName = {},
  ): void {
    checkKey(key);
    checkFunction("addResourceFactory()", make);
    this.#add(key, options, { label: labelOf(key, options.name), make });
    this.#announce(key, options, true);
  }

  /** The resource, or `undefined`. For that of an async factory, use `requestResource`. */
  getResource<T>(key: ResourceKey<T>, options?: ResourceName): T | undefined {
    const found = this.find(key, options?.name);
    if (!(found instanceof Promise)) return found?.value;
    throw new HalyardError(
      "HALYARD_RESOURCE_ASYNC",
      `The factory of ${labelOf(key, options?.name)} is async. Use \`await context.requestResource(key)\`.`,
    );
  }

  /** Like `getResource`, but throws when there is none. */
  requireResource<T>(key: ResourceKey<T>, options?: ResourceName): T {
    const value = this.getResource(key, options);
    if (value !== undefined) return value;
    const names = [
      ...new Set(this.#chain().flatMap((one) => [...(one.#table.entriesOf(key)?.keys() ?? [])])),
    ];
    const others = names.length > 0 ? ` Its key has the names "${names.join('", "')}".` : "";
    throw new HalyardError(
      "HALYARD_RESOURCE_NOT_FOUND",
      `Cannot find ${labelOf(key, options?.name)}.${others} Add it first, or wait for it with requestResource.`,
    );
  }

  /** All resources with this key, by name. Factories are left out. */
  getResources<T>(key: ResourceKey<T>): Map<string, T> {
    checkKey(key);
    const entries = this.#chain()
      .toReversed()
      .flatMap((one) => [...(one.#table.entriesOf(key) ?? [])]);
    const plain = [...new Map(entries)].filter(([, entry]) => entry instanceof SharedResource);
    return new Map(plain.map(([name]) => [name, this.requireResource(key, { name })]));
  }

  /** The resource, as soon as someone has added it here or to a parent. */
  async requestResource<T>(key: ResourceKey<T>, options: RequestResourceOptions = {}): Promise<T> {
    const found = this.find(key, options.name);
    if (found instanceof SharedResource) return found.value;
    return this.#waitFor(key, options, found, (resource) => resource.value);
  }

  /** Waits for the resource, and for a place among its borrowers. What a child borrows is dropped when it closes. */
  async borrowResource<T>(
    key: ResourceKey<T>,
    options: RequestResourceOptions = {},
  ): Promise<BorrowedResource<T>> {
    return this.#waitFor(key, options, this.find(key, options.name), async (resource, wait) => {
      let withdraw = ignore;
      const borrowed = await resource.borrow(wait, () => withdraw());
      if (this.#sealed) {
        borrowed.drop();
        throw closedError(`borrow ${resource.label}`);
      }
      if (this.#parent && this.#table.entriesOf(key)?.get(options.name ?? DEFAULT_NAME) !== resource)
        withdraw = this.defer(resource.label, borrowed.drop);
      return borrowed;
    });
  }

  /** Runs `callback` when the context closes. The last one added runs first. */
  addTeardownCallback(callback: TeardownCallback): void {
    checkFunction("addTeardownCallback()", callback);
    if (this.#sealed) throw closedError("add a teardown callback");
    this.defer(`the teardown callback ${callback.name || "(anonymous)"}`, callback);
  }

  /** Runs `fn` in the background until teardown. If it fails, the application stops. */
  startServiceTask<T>(fn: TaskFunction<T>, name?: string, options: ServiceTaskOptions = {}): TaskHandle<T> {
    checkFunction("startServiceTask()", fn);
    if (this.#sealed) throw closedError("start a task");
    return startServiceTask(this, fn, name ?? (fn.name || "anonymous"), options);
  }

  /** Gives a starter of short tasks. Call it after adding the resources that they use, so that those outlast them. */
  startTaskFactory(options: TaskFactoryOptions = {}): TaskFactory {
    if (this.#sealed) throw closedError("start a task factory");
    return new TaskFactory(this, options);
  }

  /** Calls `fn` with this as `currentContext()`, also after its awaits. */
  run<R>(fn: () => R): R {
    useScopes();
    return runInScope(new Scope(currentScope(), { context: this }), fn);
  }

  /** Tears everything down, in reverse. A failing step does not stop the later ones; errors come together. */
  async close(options: ContextCloseOptions = {}): Promise<void> {
    throwTogether(await this.unwind(options), "teardown");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  get logger(): Logger {
    return this.nearestSupervisor?.logger ?? defaultLogger;
  }

  /** @internal */
  get nearestSupervisor(): Supervisor | undefined {
    return this.supervisor ?? this.#parent?.nearestSupervisor;
  }

  /** @internal Here, so that tasks.ts need not import this file. */
  child(): Context {
    return new Context(this);
  }

  /** @internal */
  moveUnder(parent: Context | undefined): void {
    if (this.#parent === parent) return;
    this.#parent = parent;
    void this.#changed?.dispatch();
  }

  /** @internal Adds a step to teardown, and gives the way to take it out. */
  defer(subject: string, run: TeardownCallback): () => void {
    const step = { subject, run };
    // What a factory delivers after `close()` has given up on it is still released.
    if (this.#sealed)
      runStep(step, {}, this.logger).catch((err) => this.logger.error({ err }, "Error in teardown"));
    else this.#steps.push(step);
    return () => {
      const index = this.#steps.lastIndexOf(step);
      if (index >= 0) this.#steps.splice(index, 1);
    };
  }

  /** @internal */
  find<T>(key: ResourceKey<T>, name: string = DEFAULT_NAME): Found<T> | undefined {
    for (let holder: Context | undefined = this; holder !== undefined; holder = holder.#parent) {
      const entry = holder.#table.entriesOf(key)?.get(name);
      if (entry === undefined) continue;
      if (holder.#sealed || (this.#sealed && !(entry instanceof SharedResource)))
        throw closedError(`use ${entry.label}`);
      return this.#table.realize(entry);
    }
    checkKey(key);
    return undefined;
  }

  /** @internal `close()`, giving the errors. Only the first call gets them. */
  unwind(options: ContextCloseOptions): Promise<unknown[]> {
    checkLimit("timeoutMs", options.timeoutMs);
    if (this.#closing !== undefined) return this.#closing.then(() => []);
    const tearDown = (): Promise<unknown[]> => RESOLVED.then(() => this.#tearDown(options));
    this.#closing = scopesInUse()
      ? runInScope(currentScope().sharedWith({ context: this }), tearDown)
      : tearDown();
    return this.#closing;
  }

  /** @internal Marks the end: nothing more is taken in. */
  seal(): void {
    this.#sealed = true;
    this.#closing ??= Promise.resolve([]);
    for (const wait of this.waits) wait.cancel(closedError(`wait for ${wait.subject}`));
    void this.#changed?.dispatch();
  }

  #chain(): Context[] {
    return this.#parent === undefined ? [this] : [this, ...this.#parent.#chain()];
  }

  #add(key: ResourceKey<unknown>, { name = DEFAULT_NAME }: ResourceName, entry: Entry): void {
    if (this.#sealed) throw closedError(`add ${entry.label}`);
    this.#table.add(key, name, entry);
  }

  #announce(key: ResourceKey<unknown>, { name = DEFAULT_NAME }: ResourceName, isFactory: boolean): void {
    void this.#changed?.dispatch();
    this.#resourceAdded
      ?.dispatch(Object.assign(new Event<Context>(this, "resourceAdded"), { key, name, isFactory }))
      .catch((err) => this.logger.error({ err }, "Error in a listener of resourceAdded"));
  }

  async #waitFor<T, R>(
    key: ResourceKey<T>,
    options: RequestResourceOptions,
    first: Found<T> | undefined,
    take: (resource: SharedResource<T>, wait: Wait) => R | Promise<R>,
  ): Promise<R> {
    const wait = new Wait(labelOf(key, options.name), options);
    this.waits.add(wait);
    try {
      let found = first;
      for (; found === undefined; found = this.find(key, options.name)) {
        const chain = this.#chain();
        if (chain.some((one) => one.#tearingDown)) throw closedError(`wait for ${wait.subject}`);
        await wait.until((wake) => {
          const withdrawals = chain.map((one) => one.#onChange(wake));
          return () => withdrawals.map((withdraw) => withdraw());
        });
      }
      return await take(found instanceof Promise ? await wait.for(found) : found, wait);
    } finally {
      wait.end();
      this.waits.delete(wait);
    }
  }

  get #tearingDown(): boolean {
    return this.closed && this.beforeClose === undefined;
  }

  #onChange(wake: () => void): () => void {
    this.#changed ??= new Signal();
    return this.#changed.observe(wake);
  }

  async #tearDown(options: ContextCloseOptions): Promise<unknown[]> {
    const errors = this.beforeClose === undefined ? [] : await this.beforeClose(options);
    this.beforeClose = undefined;
    // Whoever waits for a resource that can no longer come would hold up the steps below.
    void this.#changed?.dispatch();
    const run = (step: TeardownStep): Promise<unknown> =>
      runStep(step, options, this.logger).catch((error) => errors.push(error));
    for (const { label, making } of this.#table.unfinished())
      await run({ subject: `the factory of ${label}`, run: () => making.catch(ignore) });
    for (let step = this.#steps.pop(); step !== undefined; step = this.#steps.pop()) await run(step);
    this.seal();
    return errors;
  }
}
