import { deepStrictEqual } from "node:assert";

const BROWSER = {
  "user-agent":
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  accept: "application/json, text/plain, */*",
  "accept-language": "en-GB,en;q=0.9",
  "accept-encoding": "gzip, deflate, br, zstd",
  referer: "http://127.0.0.1/dashboard",
  cookie: "theme=dark; visit=8f14e45fceea167a5a36dedd4bea2543",
  authorization: "Bearer 0123456789abcdef",
  "sec-fetch-dest": "empty",
  "sec-fetch-mode": "cors",
  "sec-fetch-site": "same-origin",
};

const DOCUMENT = JSON.stringify({
  items: Array.from({ length: 16 }, (_, id) => ({
    id,
    name: `Item number ${id}`,
    price: id * 1.25,
    tags: ["a", "b"],
  })),
});

// Under /api, three async middlewares run: one checks a request header, one only passes on, one sets a response header.
export const WORKLOADS = {
  plain: { path: "/", expected: ["text/plain", null, "Hello, World!"] },
  rest: {
    path: "/api/users/42?fields=name",
    headers: BROWSER,
    expected: ["application/json", "1", '{"id":42,"fields":"name"}'],
  },
  io: { path: "/io", headers: BROWSER, expected: ["text/plain", null, "Hello, World!"] },
  post: {
    method: "POST",
    path: "/api/users/42?fields=name",
    headers: { ...BROWSER, "content-type": "application/json" },
    body: DOCUMENT,
    expected: ["application/json", "1", `{"id":42,"fields":"name","body":${DOCUMENT}}`],
  },
};

export async function checkAnswer(name, server, request) {
  const response = await fetch(server.url + request.path, request);
  const got = [
    response.headers.get("content-type")?.split(";")[0],
    response.headers.get("x-api-version"),
    await response.text(),
  ];
  deepStrictEqual(
    [response.status, ...got],
    [200, ...request.expected],
    `${name} answers ${request.path} differently: ${got}`,
  );
  if (!request.path.startsWith("/api")) return;
  const { authorization: _, ...headers } = request.headers;
  deepStrictEqual(
    (await fetch(server.url + request.path, { ...request, headers })).status,
    401,
    `${name} skips a middleware`,
  );
}
