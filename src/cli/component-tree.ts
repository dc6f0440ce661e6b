import { parseDocument, visit } from "yaml";
import type { Override } from "../components/build.ts";
import type { ComponentClass } from "../components/component.ts";
import { buildTree } from "../components/plan.ts";
import type { ComponentTree } from "../components/tree.ts";
import { WebComponent } from "../components/web-component.ts";
import { keepDigits } from "../components/yaml-scalar.ts";
import { type Invocation, UsageError } from "./arguments.ts";
import type { ComponentTarget } from "./target.ts";

function parseOverride(text: string, { command }: Invocation): Override {
  const [, path, written = ""] = text.match(/^([^=.]+(?:\.[^=.]+)*)=(.*)$/s) ?? [];
  if (path === undefined)
    throw new UsageError(`--set takes <path>=<value>, as in web.port=9000; got "${text}".`, command);
  const keys = path.split(".").map((key) => key.trim());
  const document = parseDocument(written, { prettyErrors: false });
  // As YAML, `#fff` would be nothing and `room #4` would lose its end.
  if (written.trim() === "" || (/(^|\s)#/.test(written) && !/^\s*["'[{]/.test(written)))
    return { keys, value: written };
  try {
    const [fault] = [...document.errors, ...document.warnings];
    if (fault !== undefined) throw fault;
    visit(document, { Scalar: (_key, scalar) => keepDigits(scalar) });
    return { keys, value: document.toJS() };
  } catch (error) {
    throw new UsageError(
      `The value of --set ${path} is not valid YAML: ${(error as Error).message}. For text, write --set '${path}="..."'.`,
      command,
    );
  }
}

export function webComponentsOf(tree: ComponentTree): WebComponent[] {
  return tree.root.all.map(({ component }) => component).filter((one) => one instanceof WebComponent);
}

/** Constructs the tree that a command line describes. `webOptions` and the site's flags go to each `WebComponent`. */
export async function buildFromCommandLine(
  { root, configFiles }: ComponentTarget,
  invocation: Invocation,
  print: (message: string) => void,
  webOptions: object = {},
): Promise<ComponentTree> {
  const { site, flags, command } = invocation;
  const isWeb = (type: ComponentClass): boolean =>
    type === WebComponent || type.prototype instanceof WebComponent;
  const tree = await buildTree({
    spec: { type: root },
    configFiles,
    print,
    overrides: flags.set?.map((text) => parseOverride(text, invocation)),
    optionsByType: (type) => (isWeb(type) ? { ...webOptions, ...site } : undefined),
  });
  const webs = webComponentsOf(tree);
  const [flag] = Object.keys(site);
  if (flag !== undefined && webs.length === 0)
    throw new UsageError(
      `--${flag} is for a WebComponent, and this tree has none. Use --set <path>=<value>.`,
      command,
    );
  if (site.port && webs.length > 1) {
    const choices = webs.map(({ path }) => `--set ${path}.port=...`).join(" and ");
    throw new UsageError(`Several WebComponents cannot share one --port. Use ${choices}`, command);
  }
  return tree;
}
