// Node's own type stripping is missing from 20 and refuses enums in 24, so these hooks serve every version.
import { readFile } from "node:fs/promises";
import type { LoadHook, ResolveHook } from "node:module";
import { fileURLToPath } from "node:url";
import { HalyardError } from "../core/errors.ts";

const TYPESCRIPT = /^file:[^?#]*\.m?ts(?:[?#]|$)/;

/** The TypeScript files that the compiler would take for a path which Node has not found. */
export function standInsFor(path: string): string[] {
  if (/\.m?js$/.test(path)) return [path.replace(/js$/, "ts")];
  return [`${path}.ts`, `${path.replace(/\/$/, "")}/index.ts`];
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!/^(\.|\/|file:)/.test(specifier)) throw error;
    for (const standIn of standInsFor(specifier)) {
      try {
        return await next(standIn, context);
      } catch {
        // The first error names what the user has written.
      }
    }
    throw error;
  }
};

export const load: LoadHook = async (url, context, next) => {
  if (!TYPESCRIPT.test(url)) return next(url, context);
  const file = fileURLToPath(url);
  const [{ transformSync }, text] = await Promise.all([
    import("@swc/wasm-typescript"),
    readFile(file, "utf8"),
  ]);
  try {
    const { code, map = "{}" } = transformSync(text, {
      mode: "transform",
      module: true,
      filename: url,
      sourceMap: true,
      transform: { verbatimModuleSyntax: false, nativeClassProperties: true },
    });
    const source = `${code}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(map).toString("base64")}`;
    return { format: "module", source, shortCircuit: true };
  } catch (error) {
    const { message = error, startLine, snippet = "" } = error as Record<string, unknown>;
    throw new HalyardError("HALYARD_TYPESCRIPT", `${file}:${startLine}: ${message}\n${snippet}`.trimEnd());
  }
};
