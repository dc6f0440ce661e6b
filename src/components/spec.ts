import { ModuleReference } from "../core/module-reference.ts";
import type { ComponentClass } from "./component.ts";
import { configError } from "./errors.ts";
import { isPlainObject, mergeConfig, type Options } from "./merge.ts";

/** One component in a configuration, as a file has it under `component`. */
export interface ComponentConfig {
  /** A class, `./file.ts:Export` or `package:Export`. */
  type?: ComponentClass | string;
  /** Its options. */
  config?: object;
  /** Its children, by name: more options for those that it adds itself, or new ones, with a `type`. */
  components?: Record<string, ComponentConfig>;
}

/** The root's options, with those of its children under `components`. Or, as in a file, `{ config, components }`. */
export interface RootConfig {
  [option: string]: unknown;
  components?: Record<string, ComponentConfig>;
}

/** A `ComponentConfig` that has been checked. */
export interface Spec {
  readonly type?: ComponentClass | ModuleReference | undefined;
  readonly config?: Options | undefined;
  /** Options that were given before a later source changed the type. Those that the new type knows still count. */
  readonly formerConfig?: Options | undefined;
  readonly components?: ReadonlyMap<string, Spec> | undefined;
}

/** Where a configuration comes from. */
export interface Source {
  /** What a relative `type` is relative to. Default: the working directory. */
  readonly folder?: string;
  /** How a message points at a key. */
  locate(keys: readonly string[]): string;
}

export const CODE: Source = { locate: (keys) => keys.join(".") || "The configuration" };

export function mappingAt(value: unknown, keys: readonly string[], source: Source): Options {
  if (value === undefined || value === null) return {};
  if (isPlainObject(value)) return value;
  const found = Array.isArray(value) ? "a list" : `a ${typeof value}`;
  throw configError(`${source.locate(keys)} must be a mapping of names to values, not ${found}.`);
}

export function checkName(name: string, where: string): void {
  if (typeof name !== "string" || !/^[^.=]+$/.test(name))
    throw configError(`${where}: a component's name is text without "." or "=", since it is part of a path.`);
}

export function readSpec(value: unknown, keys: readonly string[], source: Source): Spec {
  const { type, config, components, ...rest } = mappingAt(value, keys, source);
  const [stray] = Object.keys(rest);
  if (stray !== undefined) {
    throw configError(
      `${source.locate([...keys, stray])} is unknown. A component has: type, config, components. Its options go under config.`,
    );
  }
  if (type !== undefined && typeof type !== "function" && (typeof type !== "string" || type === ""))
    throw configError(`${source.locate([...keys, "type"])} must name a class, as in ./main.ts:Main.`);
  const children = Object.entries(mappingAt(components, [...keys, "components"], source)).map(
    ([name, child]) => {
      checkName(name, source.locate([...keys, "components", name]));
      return [name, readSpec(child, [...keys, "components", name], source)] as const;
    },
  );
  return {
    type:
      typeof type === "string"
        ? new ModuleReference(type, source.folder)
        : (type as ComponentClass | undefined),
    config: mappingAt(config, [...keys, "config"], source),
    components: new Map(children),
  };
}

export function readRootSpec(type: ComponentClass | string, given: RootConfig | undefined): Spec {
  const { components, ...options } = mappingAt(given, [], CODE);
  const asInFile = Object.keys(options).length === 1 && isPlainObject(options.config);
  return readSpec({ type: type ?? "", config: asInFile ? options.config : options, components }, [], CODE);
}

export function mergeSpecs(earlier: Spec = {}, later: Spec = {}): Spec {
  const components = new Map(earlier.components);
  for (const [name, child] of later.components ?? [])
    components.set(name, mergeSpecs(components.get(name), child));
  const retyped = earlier.type !== undefined && later.type !== undefined && earlier.type !== later.type;
  const former = retyped ? mergeConfig(earlier.formerConfig, earlier.config) : earlier.formerConfig;
  return {
    type: later.type ?? earlier.type,
    config: retyped ? later.config : mergeConfig(earlier.config, later.config),
    formerConfig: mergeConfig(former, later.formerConfig),
    components,
  };
}
