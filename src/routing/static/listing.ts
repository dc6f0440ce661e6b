import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { HTTPNotFound } from "../../http/client-errors.ts";
import { lookUp, orAbsent } from "../../http/files/lookup.ts";
import { isServable, type Root } from "../../http/files/paths.ts";
import { escapeHtml, htmlPage } from "../../http/html-page.ts";
import type { Response } from "../../http/response.ts";

const STYLE = `
ul { list-style: none; padding: 0 }
li { border-top: 1px solid #8884 }
a { display: block; padding: .35rem .5rem; text-decoration: none; white-space: pre-wrap }
a:hover { background: #8882 }`;

const collator = new Intl.Collator("en", { numeric: true });

/** Relative, so that it holds behind a proxy. Encoding the colon keeps `javascript:x` a file name. */
function link(name: string, slash: "/" | ""): string {
  return `<li><a href="${escapeHtml(encodeURIComponent(name))}${slash}">${escapeHtml(name)}${slash}</a></li>`;
}

/** A page of what a client could fetch from a directory: subdirectories first, then files. */
export async function listing(root: Root, directory: string, urlPath: string): Promise<Response> {
  const items = await readdir(directory, { withFileTypes: true }).catch(orAbsent);
  if (items === undefined) throw new HTTPNotFound();
  const directories: string[] = [];
  const files: string[] = [];
  for (const item of items.filter(({ name }) => isServable(name, root))) {
    const kind = item.isSymbolicLink() ? (await lookUp(join(directory, item.name), root))?.stats : item;
    if (kind?.isDirectory()) directories.push(item.name);
    else if (kind?.isFile()) files.push(item.name);
  }
  const links = [
    ...(directory === root.directory ? [] : [link("..", "/")]),
    ...directories.sort(collator.compare).map((name) => link(name, "/")),
    ...files.sort(collator.compare).map((name) => link(name, "")),
  ];
  const title = `Index of ${urlPath}`;
  return htmlPage(200, title, STYLE, `<h1>${escapeHtml(title)}</h1>\n<ul>\n${links.join("\n")}\n</ul>`);
}
