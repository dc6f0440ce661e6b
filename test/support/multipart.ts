export const MULTIPART = "multipart/form-data; boundary=B";

/** One part, with the boundary before it. `disposition` is what follows `form-data; `. */
export function part(disposition, content = "", ...headers) {
  const head = ["--B", `Content-Disposition: form-data; ${disposition}`, ...headers, "", ""].join("\r\n");
  return Buffer.concat([head, content, "\r\n"].map((piece) => Buffer.from(piece)));
}

export function multipart(...parts) {
  return Buffer.concat([...parts, "--B--\r\n"].map((piece) => Buffer.from(piece)));
}

/** Options for `fetch`. `FormData` and `URLSearchParams` bring their own content type. */
export function posting(body, type = MULTIPART, headers = {}) {
  const typed = body instanceof FormData || body instanceof URLSearchParams;
  return {
    method: "POST",
    body,
    duplex: "half",
    headers: typed ? headers : { "content-type": type, ...headers },
  };
}
