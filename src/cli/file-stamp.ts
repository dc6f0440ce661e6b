import { statSync } from "node:fs";

/** The descriptor on which the child of `halyard dev` reports its files, as lines of `[file, stamp]`. */
export const REPORT_FD = 4;

/** Changes whenever the file does, or comes or goes. */
export function stampOf(file: string): string {
  try {
    const { mtimeMs, size, ino } = statSync(file);
    return `${mtimeMs} ${size} ${ino}`;
  } catch {
    return "missing";
  }
}
