/** A client with a cookie jar, around any `fetch`. `json` is sent as the body, by POST unless `method` is given. */
export function visitor(send, cookies = new Map()) {
  async function visit(path, { json, ...init } = {}) {
    const cookie = [...cookies].map((pair) => pair.join("=")).join("; ");
    const response = await send(path, {
      ...(json !== undefined && { method: "POST", body: JSON.stringify(json) }),
      ...init,
      headers: {
        ...(cookie && { cookie }),
        ...(json !== undefined && { "content-type": "application/json" }),
        ...init.headers,
      },
    });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = line.match(/^([^=]+)=([^;]*)/);
      if (value === "") cookies.delete(name);
      else cookies.set(name, value);
    }
    return response;
  }
  return Object.assign(visit, {
    cookies,
    json: async (path, init?) => (await visit(path, init)).json(),
    status: async (path, init?) => (await visit(path, init)).status,
    header: () => [...cookies].map((pair) => pair.join("=")).join("; "),
    /** Someone who has stolen the cookies as they are now. */
    copy: (other = send) => visitor(other, new Map(cookies)),
  });
}
