import { join } from "node:path";
import {
  type Application,
  FileResponse,
  HTTPNotFound,
  htmlResponse,
  type Middleware,
  type Request,
  type Route,
  type StreamResponse,
  textResponse,
} from "../../index.ts";
import { requirePeer } from "../peer.ts";

/** Not the whole folder: its own index.html loads a demo from the internet. */
const FILES = new Set([
  "swagger-ui-bundle.js",
  "swagger-ui.css",
  "index.css",
  "favicon-32x32.png",
  "oauth2-redirect.html",
  "oauth2-redirect.js",
]);

/** A file, not an inline script, so that the page can forbid those. */
const START_SCRIPT = `SwaggerUIBundle({
  dom_id: "#swagger-ui",
  url: document.currentScript.dataset.document,
  oauth2RedirectUrl: new URL("oauth2-redirect.html", document.currentScript.src).href,
  validatorUrl: null,
  deepLinking: true,
});
`;

/** Not even an image in a description comes from outside. "Try it out" may call any of the document's servers. */
const CONTENT_POLICY =
  "default-src 'self' blob:; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; script-src 'self'; connect-src *; frame-ancestors 'self'";

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function page(request: Request, title: string): StreamResponse {
  const file = (name: string): string => escapeHtml(request.urlFor("openapi.file", { swaggerFile: name }));
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<link rel="icon" href="${file("favicon-32x32.png")}">
<link rel="stylesheet" href="${file("swagger-ui.css")}">
<link rel="stylesheet" href="${file("index.css")}">
<div id="swagger-ui"></div>
<script src="${file("swagger-ui-bundle.js")}"></script>
<script src="${file("start.js")}" data-document="${escapeHtml(request.urlFor("openapi"))}"></script>
</html>
`;
  return htmlResponse(html, { headers: { "content-security-policy": CONTENT_POLICY } });
}

/** Serves the page at `path`, and its files from the installed package below that. */
export function addSwaggerUi(
  { router }: Application,
  path: string,
  title: string,
  middlewares: readonly Middleware[] | undefined,
): Route[] {
  const feature = "Swagger UI, unless docsPath is false,";
  const folder = requirePeer<() => string>("swagger-ui-dist", feature, "/absolute-path.js")();
  const file = (request: Request): StreamResponse => {
    const name = String(request.params.swaggerFile);
    if (name === "start.js") return textResponse(START_SCRIPT, { contentType: "text/javascript" });
    if (!FILES.has(name)) throw new HTTPNotFound();
    return new FileResponse(join(folder, name));
  };
  const filePath: string = `${path.replace(/\/$/, "")}/swagger-ui/{swaggerFile}`;
  return [
    router.addGet(path, (request) => page(request, title), { name: "openapi.docs", middlewares }),
    router.addGet(filePath, file, { name: "openapi.file", middlewares }),
  ];
}
