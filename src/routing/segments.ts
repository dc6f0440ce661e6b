/**
 * Stands for an encoded slash inside a decoded segment, so that a regex over several segments cannot take
 * it for a separator. It is half a surrogate pair, which no valid escape decodes to.
 */
const INNER_SLASH = "\udfff";
const INNER_SLASHES = /\udfff/gu;

/** Throws `URIError` for a malformed escape. */
export function decodeSegment(raw: string): string {
  return raw.includes("%") ? decodeURIComponent(raw).replaceAll("/", INNER_SLASH) : raw;
}

/** Splits first, then decodes once. Gives nothing if an escape is malformed. */
export function splitPath(rawPath: string): string[] | undefined {
  const segments: string[] = [];
  // `String.split` takes twice as long on a string that V8 has not seen before.
  for (let start = 1, end = 0; end >= 0; start = end + 1) {
    end = rawPath.indexOf("/", start);
    segments.push(end < 0 ? rawPath.slice(start) : rawPath.slice(start, end));
  }
  if (!rawPath.includes("%")) return segments;
  try {
    return segments.map(decodeSegment);
  } catch {
    return undefined;
  }
}

/** Decoded text as the handler gets it. */
export function restoreSlashes(text: string): string {
  return text.includes(INNER_SLASH) ? text.replace(INNER_SLASHES, "/") : text;
}

/** Escapes all that RFC 3986 does not allow in a segment. */
export function encodeSegment(text: string): string {
  return encodeURIComponent(restoreSlashes(text)).replace(
    /%(?:24|26|2B|2C|3A|3B|3D|40)/g,
    decodeURIComponent,
  );
}
