import type { ReadonlyMultiDict } from "../../core/multidict.ts";
import { parseHttpDate } from "../headers.ts";

/** What tells one version of a file from another, as the response's headers have it. */
export interface Validators {
  readonly etag: string;
  readonly lastModified: string;
}

const opaque = (tag: string): string => (tag.startsWith("W/") ? tag.slice(2) : tag);
const matchesStrongly = (tag: string, etag: string): boolean => tag === etag && !tag.startsWith("W/");

/** Nothing if the header is missing. A tag may hold commas. */
function tagsOf(headers: ReadonlyMultiDict, name: string): string[] | undefined {
  if (!headers.has(name)) return undefined;
  const list = headers.getAll(name).join(",");
  return list.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];
}

/** How much later than a header's date the file was changed. NaN, which fails every comparison, for a bad date. */
function changedAfter(date: string | undefined, { lastModified }: Validators): number {
  const time = parseHttpDate(date)?.getTime();
  return time === undefined ? Number.NaN : Date.parse(lastModified) - time;
}

/** The header that calls for a 412, if one does. RFC 9110, 13.2.2: tags overrule dates. */
export function failedPrecondition(headers: ReadonlyMultiDict, file: Validators): string | undefined {
  const tags = tagsOf(headers, "if-match");
  if (tags !== undefined)
    return tags.some((tag) => tag === "*" || matchesStrongly(tag, file.etag)) ? undefined : "If-Match";
  return changedAfter(headers.get("if-unmodified-since"), file) > 0 ? "If-Unmodified-Since" : undefined;
}

/** Whether the client's copy is good, for a 304. */
export function isFresh(headers: ReadonlyMultiDict, file: Validators): boolean {
  const tags = tagsOf(headers, "if-none-match");
  if (tags !== undefined) return tags.some((tag) => tag === "*" || opaque(tag) === opaque(file.etag));
  return changedAfter(headers.get("if-modified-since"), file) <= 0;
}

/** Whether the part that the client has is of this very version, so that a range will fit it. */
export function mayResume(headers: ReadonlyMultiDict, file: Validators): boolean {
  const condition = headers.get("if-range");
  return (
    condition === undefined || matchesStrongly(condition, file.etag) || changedAfter(condition, file) === 0
  );
}
