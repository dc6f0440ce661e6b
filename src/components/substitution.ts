import { resolve } from "node:path";
import { readText } from "./config-text.ts";
import { configError } from "./errors.ts";

const REFERENCE = /\$(\$?)\{([^}]*)(\}?)/g;

/** A number only if no digit is lost: `007` and a 20-digit token stay text. */
export function typed(text: string): unknown {
  if (text === "true" || text === "false") return text === "true";
  return Number.isFinite(Number(text)) && String(Number(text)) === text ? Number(text) : text;
}

function lookUp(inside: string, folder: string, where: string): string {
  if (/^file:[^-]/.test(inside))
    return readText(resolve(folder, inside.slice(5)), `${where}: ${inside}`).replace(/\n$/, "");
  const [, name, fallback] = inside.match(/^([A-Za-z_]\w*)(?::-(.*))?$/s) ?? [];
  if (name === undefined || fallback?.includes("${"))
    throw configError(
      `${where}: expected \${NAME}, \${NAME:-default} or \${file:path}. Write $\${ for the text \${.`,
    );
  const value = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  const chosen = fallback === undefined ? value : value || fallback;
  if (chosen !== undefined) return chosen;
  throw configError(
    `${where}: the environment variable ${name} is not set. Set it, or write \${${name}:-default}.`,
  );
}

/**
 * Fills in `${NAME}`, `${NAME:-default}` and `${file:path}`. It works on parsed values, so what it fills in
 * is never read as YAML. A variable that stands alone and unquoted can be a number or a boolean.
 */
export function substitute(text: string, quoted: boolean, folder: string, where: string): unknown {
  const filled = text.replace(REFERENCE, (all, escaped: string, inside: string, closed: string) =>
    escaped ? all.slice(1) : lookUp(closed ? inside : "", folder, where),
  );
  return !quoted && /^\$\{(?!file:[^-])[^}]*\}$/.test(text) ? typed(filled) : filled;
}
