import { lstat, type Stats, stat } from "node:fs";
import { realpath } from "node:fs/promises";
import { dirname } from "node:path";
import { isInside, type Root } from "./paths.ts";

/** Something on disk that a client may see. */
export interface Entry {
  readonly path: string;
  readonly stats: Stats;
  /** Whether `path` is meant to be opened through a symlink. */
  readonly follow: boolean;
  /** Checks where an opened `path` really is, if one of its directories could have become a link since. */
  readonly admits?: (realPath: string) => boolean;
}

/** What a name from a client can cause. Anything else is the server's fault. */
const ABSENT = new Set([
  "ENOENT",
  "ENOTDIR",
  "EISDIR",
  "ENAMETOOLONG",
  "ELOOP",
  "EINVAL",
  "EILSEQ",
  "ENXIO",
  "EACCES",
  "EPERM",
]);

function isAbsence(error: unknown): boolean {
  return ABSENT.has((error as NodeJS.ErrnoException).code ?? "");
}

/** For `catch`: gives nothing for a file that is not to be had. */
export function orAbsent(error: unknown): undefined {
  if (!isAbsence(error)) throw error;
}

/** On callbacks, since a miss then costs no rejection. */
function entryAt(path: string, follow: boolean): Promise<Entry | undefined> {
  return new Promise((resolve, reject) => {
    (follow ? stat : lstat)(path, (error, stats) => {
      if (error === null) resolve({ path, stats, follow });
      else if (isAbsence(error)) resolve(undefined);
      else reject(error);
    });
  });
}

async function resolveInside(path: string, root: Root): Promise<Entry | undefined> {
  const real = await realpath(path).catch(orAbsent);
  if (real === undefined) return undefined;
  const directory = real === path ? root.directory : await realpath(root.directory).catch(orAbsent);
  if (directory === undefined || !isInside(root, directory, real)) return undefined;
  const entry = await entryAt(real, false);
  return entry && { ...entry, admits: (opened) => isInside(root, directory, opened) };
}

/** What is at `path`, unless symlinks lead from there out of `root`. */
export function lookUp(path: string, root: Root | undefined): Promise<Entry | undefined> {
  if (root === undefined || root.followSymlinks) return entryAt(path, true);
  if (dirname(path) !== root.directory) return resolveInside(path, root);
  return entryAt(path, false).then((entry) =>
    entry?.stats.isSymbolicLink() ? resolveInside(path, root) : entry,
  );
}
