import "./register.ts";
import { Application } from "../app/application.ts";
import { ModuleReference } from "../core/module-reference.ts";
import { type Invocation, UsageError } from "./arguments.ts";
import { splitOperands } from "./operands.ts";

/** A component tree: a root class, configuration files, or both. */
export interface ComponentTarget {
  readonly kind: "components";
  readonly root: ModuleReference | undefined;
  readonly configFiles: readonly string[];
}

export interface AppTarget {
  readonly kind: "app";
  /** Calls the factory, if it is one. */
  makeApp(): Promise<Application>;
}

const USUAL_EXPORTS = ["default", "app", "createApp", "Main"];

/** Finds out what the operands name. The components' code is not needed for that, so a plain app never loads it. */
export async function loadTarget(invocation: Invocation): Promise<AppTarget | ComponentTarget> {
  const { module, configFiles } = splitOperands(invocation);
  if (module === undefined) return { kind: "components", root: undefined, configFiles };
  const reference = new ModuleReference(module, undefined, USUAL_EXPORTS);
  const found = await reference.load();
  const isFunction = typeof found === "function";
  const isAppClass = isFunction && found.prototype instanceof Application;
  if (isFunction && !isAppClass && /^class\b/.test(Function.prototype.toString.call(found)))
    return { kind: "components", root: reference, configFiles };
  if (configFiles.length > 0 || invocation.flags.set !== undefined || invocation.programArgs.length > 0) {
    throw new UsageError(
      `${module} is no component, so it takes no configuration file, --set or arguments after --.`,
      invocation.command,
    );
  }
  return {
    kind: "app",
    async makeApp() {
      const app = isAppClass ? Reflect.construct(found, []) : isFunction ? await found() : found;
      if (app instanceof Application) return app;
      const fault = `${isFunction ? "its factory gives" : "it is"} ${app?.constructor?.name ?? String(app)}`;
      throw reference.fault(
        app?.constructor?.name === "Application"
          ? "it uses another copy of Halyard. Run the command in its project's folder."
          : `${fault}, not an Application. Export an Application, a function that returns one, or a Component class.`,
      );
    },
  };
}
