import { join } from "node:path";
import { HTTPForbidden, HTTPNotFound } from "../../http/client-errors.ts";
import type { Order } from "../../http/files/delivery.ts";
import { FileResponse, type FileResponseOptions } from "../../http/files/file-response.ts";
import { lookUp } from "../../http/files/lookup.ts";
import { pathWithin, type Root } from "../../http/files/paths.ts";
import { HTTPPermanentRedirect } from "../../http/redirections.ts";
import type { Request } from "../../http/request.ts";
import type { StreamResponse } from "../../http/stream-response.ts";
import { relocated } from "../local-url.ts";
import { listing } from "./listing.ts";

/** A static directory, and how to serve it. */
export interface Folder {
  readonly root: Root;
  readonly index: string | false;
  readonly showIndex: boolean;
  readonly fileOptions: FileResponseOptions;
}

/** Opened here, so that middlewares see the real status. */
function send({ fileOptions }: Folder, request: Request, order: Order): Promise<FileResponse> {
  return new FileResponse(order.path, fileOptions, order).open(request);
}

async function serveDirectory(folder: Folder, request: Request, path: string): Promise<StreamResponse> {
  const indexPath = folder.index === false ? undefined : join(path, folder.index);
  const index = indexPath === undefined ? undefined : await lookUp(indexPath, folder.root);
  const found =
    indexPath !== undefined && index?.stats.isFile()
      ? { path: indexPath, root: folder.root, entry: index }
      : undefined;
  if (found === undefined && !folder.showIndex)
    throw new HTTPForbidden({ text: "This directory has no index." });
  // The page's relative links need the slash.
  if (!request.rawPath.endsWith("/"))
    throw new HTTPPermanentRedirect(relocated(request, `${request.rawPath}/`));
  return found ? send(folder, request, found) : listing(folder.root, path, request.path);
}

function pathOf(root: Root, filename: string): string | undefined {
  if (filename === "") return root.directory;
  return pathWithin(root, filename.endsWith("/") ? filename.slice(0, -1) : filename);
}

/** Whether there is a file or a directory of this name. */
export async function has({ root }: Folder, filename: string): Promise<boolean> {
  const path = pathOf(root, filename);
  return path !== undefined && (await lookUp(path, root)) !== undefined;
}

/** Answers a request under a static prefix. All that must not be served is a plain 404. */
export async function serve(folder: Folder, request: Request): Promise<StreamResponse> {
  const { root } = folder;
  const filename = (request.params.filename as string | undefined) ?? "";
  const path = pathOf(root, filename);
  // An encoded slash is part of a name, and no file has such a name.
  if (path === undefined || /%2f/i.test(request.rawPath)) throw new HTTPNotFound();
  const entry = await lookUp(path, root);
  if (entry?.stats.isDirectory()) return serveDirectory(folder, request, path);
  if (entry === undefined || filename.endsWith("/")) throw new HTTPNotFound();
  return send(folder, request, { path, root, entry });
}
