import type { Context } from "./context.ts";
import { HalyardError } from "./errors.ts";
import { handled, isThenable, type MaybePromise } from "./promises.ts";
import { labelOf, type ResourceKey } from "./resource-key.ts";
import { SharedResource } from "./shared-resource.ts";
import { claimDisposal, type TeardownCallback } from "./teardown.ts";

/** Makes the value for the context that asks, to which it can add a teardown callback. */
export type ResourceFactory<T> = (context: Context) => MaybePromise<T>;

export type Entry<T = unknown> = SharedResource<T> | { readonly label: string; make: ResourceFactory<T> };

/** A resource, or the promise of one that an async factory is still making. */
export type Found<T> = SharedResource<T> | Promise<SharedResource<T>>;

/** What one context holds: resources and factories by key and name, and what factories have made for it. */
export class ResourceTable {
  readonly #context: Context;
  readonly #entries = new Map<ResourceKey<unknown>, Map<string, Entry>>();
  /** `undefined` while the factory's synchronous part runs. */
  readonly #made = new Map<Entry, Found<unknown> | undefined>();

  constructor(context: Context) {
    this.#context = context;
  }

  entriesOf<T>(key: ResourceKey<T>): ReadonlyMap<string, Entry<T>> | undefined {
    return this.#entries.get(key) as Map<string, Entry<T>> | undefined;
  }

  add(key: ResourceKey<unknown>, name: string, entry: Entry): void {
    const entries = this.#entries.get(key) ?? new Map<string, Entry>();
    if (entries.has(name)) {
      throw new HalyardError(
        "HALYARD_RESOURCE_CONFLICT",
        `This context has ${labelOf(key, name)} already. Give one of the two another { name }.`,
      );
    }
    this.#entries.set(key, entries.set(name, entry));
  }

  /** Schedules the teardown of a resource, behind the wait for its borrowers. */
  own(resource: SharedResource<unknown>, teardown: TeardownCallback | false | undefined): void {
    // A context is disposable too, and would wait for its own close.
    const disposal =
      teardown === false || resource.value === this.#context ? undefined : claimDisposal(resource.value);
    const run = teardown || disposal;
    if (run !== undefined) this.#context.defer(`the teardown of ${resource.label}`, run);
    this.#context.defer(`the borrowers of ${resource.label} to drop it`, () => {
      resource.retire();
      return resource.borrowers > 0 ? resource.freed() : undefined;
    });
  }

  /** The resource that an entry stands for in this context. A factory runs once, unless it fails. */
  realize<T>(entry: Entry<T>): Found<T> {
    if (entry instanceof SharedResource) return entry;
    const known = this.#made.get(entry);
    if (known !== undefined) return known as Found<T>;
    if (this.#made.has(entry)) {
      throw new HalyardError("HALYARD_RESOURCE_CYCLE", `The factory of ${entry.label} needs its own result.`);
    }
    const keep = (value: T): SharedResource<T> => {
      const resource = new SharedResource(value, entry.label);
      this.#made.set(entry, resource);
      this.own(resource, undefined);
      return resource;
    };
    const forget = (error: unknown): never => {
      this.#made.delete(entry);
      throw error;
    };
    this.#made.set(entry, undefined);
    try {
      const value = entry.make(this.#context);
      if (!isThenable(value)) return keep(value);
      const making = handled(Promise.resolve(value).then(keep).catch(forget));
      this.#made.set(entry, making);
      return making;
    } catch (error) {
      return forget(error);
    }
  }

  /** The factories that are still at work. */
  unfinished(): { label: string; making: Promise<unknown> }[] {
    return [...this.#made].flatMap(([{ label }, making]) =>
      making instanceof Promise ? [{ label, making }] : [],
    );
  }
}
