import { HTTPBadRequest, HTTPUnsupportedMediaType, type Request } from "../../index.ts";
import { isRecord } from "../checks.ts";

export type Fields = Readonly<Record<string, unknown>>;

/** The `clientMaxSize` of the routes in `auth.app`, which anyone can reach. */
export const SMALL_BODY = { clientMaxSize: 64 * 1024 };

export const FORM_TYPE = "application/x-www-form-urlencoded";

export function isForm({ contentType }: Request): boolean {
  return contentType === FORM_TYPE || contentType === "multipart/form-data";
}

/** The body as an object, from JSON or from a form. */
export async function readFields(request: Request): Promise<Fields> {
  if (isForm(request)) {
    const pairs = [...(await request.post())];
    if (pairs.every(([, value]) => typeof value === "string")) return Object.fromEntries(pairs);
    throw new HTTPBadRequest({ text: "This form takes no files." });
  }
  if (!/^application\/(.+\+)?json$/.test(request.contentType))
    throw new HTTPUnsupportedMediaType({
      text: "The Content-Type must be application/json, or that of a form.",
    });
  return checkFields(await request.json());
}

export function checkFields(value: unknown): Fields {
  if (isRecord(value)) return value;
  throw new HTTPBadRequest({ text: "The fields must come as a JSON object." });
}

export function checkText(name: string, value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw new HTTPBadRequest({ text: `"${name}" is required, and must be a string.` });
}
