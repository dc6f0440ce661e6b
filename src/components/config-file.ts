import { dirname, resolve } from "node:path";
import { type Document, isMap, isScalar, LineCounter, type Node, parseDocument, visit } from "yaml";
import { messageOf } from "../core/errors.ts";
import { readText } from "./config-text.ts";
import { configError } from "./errors.ts";
import type { Settings } from "./plan.ts";
import { mappingAt, readSpec, type Source, type Spec } from "./spec.ts";
import { substitute, typed } from "./substitution.ts";
import { keepDigits } from "./yaml-scalar.ts";

const FORMAT_VERSION = 1;

const DURATION = [
  "a number of milliseconds",
  (value: unknown) => typeof value === "number" && value >= 0,
] as const;
const SETTINGS = new Map<string, readonly [expected: string, holds: (value: unknown) => boolean]>([
  ["version", [`${FORMAT_VERSION} for this release of Halyard`, (value) => value === FORMAT_VERSION]],
  ["startTimeoutMs", DURATION],
  ["stopTimeoutMs", DURATION],
  [
    "logLevel",
    ["debug, info, warn, error or silent", (value) => /^(debug|info|warn|error|silent)$/.test(`${value}`)],
  ],
]);

/** Where the deepest of `keys` that the document has is written. */
function offsetOf(document: Document, keys: readonly string[]): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const key of keys) {
    const pair = isMap(node)
      ? node.items.find((one) => isScalar(one.key) && String(one.key.value) === key)
      : undefined;
    offset = (pair?.key as Node | undefined)?.range?.[0] ?? offset;
    node = pair?.value;
  }
  return offset;
}

/** For the slips that the parser's own words do not explain. */
function adviceOn(line: string, code: string, json: boolean): string {
  if (line.includes("\u00A0")) return " The line has a no-break space; replace it with a plain one.";
  if (json) return /^\s*\/[/*]/.test(line) ? " JSON has no comments." : "";
  if (code === "TAG_RESOLVE_FAILED") return ` For a value from outside, write \${NAME} or \${file:path}.`;
  return /[{[].*[^"']\$\{/.test(line) ? ` Inside braces or brackets, quote "\${NAME}".` : "";
}

/** JSON goes through the YAML parser too: it is a part of YAML, and `JSON.parse` tells no line on Node 20. */
export function readConfigFile(file: string): { spec: Spec; settings: Settings } {
  const folder = dirname(resolve(file));
  const text = readText(resolve(file), file);
  const lineCounter = new LineCounter();
  const json = /\.json$/i.test(file);
  const document = parseDocument(text, {
    lineCounter,
    prettyErrors: false,
    merge: true,
    schema: json ? "json" : "core",
  });
  const at = (offset = 0): string => `${file}:${Math.max(lineCounter.linePos(offset).line, 1)}`;

  const [fault] = [...document.errors, ...document.warnings];
  if (fault !== undefined) {
    const { line, col } = lineCounter.linePos(fault.pos[0]);
    const advice = adviceOn(text.split("\n")[line - 1] ?? "", fault.code, json);
    const message =
      fault.code === "MULTIPLE_DOCS" ? "A file holds one document; remove the ---" : fault.message;
    throw configError(`${file}:${line}:${col}: syntax error in line ${line}: ${message}.${advice}`);
  }
  visit(document, {
    Alias(_key, alias, ancestors) {
      const target = alias.resolve(document);
      if (target === undefined || ancestors.includes(target))
        throw configError(
          `${at(alias.range?.[0])}: *${alias.source} must refer to an anchor that has ended before it.`,
        );
    },
    Scalar(key, scalar) {
      if (key !== "key" && typeof scalar.value === "string")
        scalar.value = substitute(scalar.value, scalar.type !== "PLAIN", folder, at(scalar.range?.[0]));
      else keepDigits(scalar);
    },
  });
  let content: unknown;
  try {
    content = document.toJS();
  } catch (error) {
    throw configError(`${file}: ${messageOf(error)}.`);
  }

  const source: Source = {
    folder,
    locate: (keys) => `${at(offsetOf(document, keys))}: ${keys.join(".") || "the file"}`,
  };
  const { component, ...settings } = mappingAt(content, [], source);
  for (const [name, written] of Object.entries(settings)) {
    const value = typeof written === "string" ? typed(written) : written;
    settings[name] = value;
    const rule = SETTINGS.get(name);
    if (rule === undefined)
      throw configError(
        `${source.locate([name])} is unknown. A file has: component, ${[...SETTINGS.keys()].join(", ")}.`,
      );
    if (!rule[1](value)) throw configError(`${source.locate([name])} must be ${rule[0]}.`);
  }
  return { spec: readSpec(component, ["component"], source), settings };
}
