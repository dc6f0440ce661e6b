let usual: { headers: readonly string[]; text: string } | undefined;

function join(statusLine: string, headers: readonly string[]): string {
  let text = statusLine;
  for (let i = 0; i < headers.length; i += 2) text += `\r\n${headers[i]}: ${headers[i + 1]}`;
  return text.toWellFormed();
}

/** One native call for the whole head: `writeStatus` passes line breaks through, and all text is validated. */
export function serialize(status: number, reason: string, headers: readonly string[]): string {
  if (status !== 200 || reason !== "OK") return join(`${status} ${reason}`, headers);
  if (headers.length !== 2) return join("200 OK", headers);
  // Responses with nothing but a content type share their array, and a string that was sent once is flat.
  if (usual?.headers !== headers) usual = { headers, text: join("200 OK", headers) };
  return usual.text;
}

/** A head as the name and the value of one header. If it has no header of its own, it gets a harmless one. */
export function splitAtLastColon(text: string): [name: string, value: string] {
  const colon = text.lastIndexOf(": ");
  return colon < 0 ? [`${text}\r\nconnection`, "keep-alive"] : [text.slice(0, colon), text.slice(colon + 2)];
}
