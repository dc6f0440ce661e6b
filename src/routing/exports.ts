export { FileResponse, type FileResponseOptions } from "../http/files/file-response.ts";
export { type NormalizePathOptions, normalizePathMiddleware } from "./normalize-path.ts";
export { staticFiles as static } from "./route-table.ts";
export { type StaticOptions, StaticResource } from "./static/static-resource.ts";
