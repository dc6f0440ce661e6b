export const OCTET_STREAM = "application/octet-stream";

// Each parameter is matched whole, so that "charset=" inside a quoted value is not taken for one.
const PARAMETER = /;\s*([^\s;=]+)=(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g;

/** The type of a `Content-Type`, in lower case and without parameters. */
export function mediaTypeOf(header: string | undefined): string {
  if (header === undefined) return OCTET_STREAM;
  const end = header.indexOf(";");
  return (end < 0 ? header : header.slice(0, end)).trim().toLowerCase() || OCTET_STREAM;
}

export function parameterOf(header: string | undefined, name: string): string | undefined {
  if (header === undefined || !header.includes(";")) return undefined;
  for (const [, key, quoted, plain] of header.matchAll(PARAMETER)) {
    if (key?.toLowerCase() === name) return quoted?.replace(/\\(.)/g, "$1") ?? plain?.trim();
  }
  return undefined;
}

export function charsetOf(header: string | undefined): string | undefined {
  if (header?.endsWith("; charset=utf-8")) return "utf-8"; // nearly every response, without the scan
  return parameterOf(header, "charset")?.toLowerCase() || undefined;
}

export function withCharset(header: string, charset: string | undefined): string {
  const rest = header.replace(PARAMETER, (parameter, key: string) =>
    key.toLowerCase() === "charset" ? "" : parameter,
  );
  return charset === undefined ? rest : `${rest}; charset=${charset.toLowerCase()}`;
}
