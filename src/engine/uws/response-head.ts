/** One native call for the whole head: `writeStatus` passes line breaks through, and all text is validated. */
export function serialize(status: number, reason: string, headers: readonly string[]): string {
  let text = status === 200 && reason === "OK" ? "200 OK" : `${status} ${reason}`;
  for (let i = 0; i < headers.length; i += 2) text += `\r\n${headers[i]}: ${headers[i + 1]}`;
  return text;
}
