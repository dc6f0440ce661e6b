import { MultiDict } from "../../core/multidict.ts";
import { decoderFor } from "../charset.ts";
import { HTTPBadRequest, HTTPUnsupportedMediaType } from "../client-errors.ts";
import { charsetOf, parameterOf } from "../media-type.ts";
import type { Request } from "../request.ts";
import type { RequestBody } from "../request-body.ts";
import type { BodyPartReader } from "./body-part-reader.ts";
import { FileField } from "./file-field.ts";
import { MultipartReader } from "./multipart-reader.ts";
import { Spool } from "./spool.ts";
import { parseUrlencoded } from "./urlencoded.ts";

type Form = MultiDict<string | FileField>;

const FORM_DATA = "multipart/form-data";
/** RFC 2046 allows 70 characters, and some clients send more. */
const BOUNDARY = /^[ -~]{1,256}$/;
const TEXTUAL = /^text\/|[/+](?:json|xml|x-www-form-urlencoded)$/;

/** What is behind `request.multipart()`. `maxSize` bounds the whole body. */
export function openParts(
  request: Request<unknown>,
  body: RequestBody,
  maxParts: number,
  maxSize: number,
): MultipartReader {
  const { contentType, charset } = request;
  if (!contentType.startsWith("multipart/"))
    throw new HTTPUnsupportedMediaType({ text: `Expected a ${FORM_DATA} body, but got ${contentType}.` });
  const boundary = parameterOf(request.headers.get("content-type"), "boundary") ?? "";
  if (!BOUNDARY.test(boundary))
    throw new HTTPBadRequest({ text: "The Content-Type needs a boundary of 1 to 256 ASCII characters." });
  if (charset !== undefined) decoderFor(charset);
  return new MultipartReader(body.claim(maxSize), {
    boundary,
    charset,
    isForm: contentType === FORM_DATA,
    maxParts,
    maxPartSize: request.clientMaxSize,
  });
}

/** Bytes that come without a filename are a file all the same: as text, they would be refused or changed. */
function isField({ filename, contentType, headers }: BodyPartReader): boolean {
  if (filename !== undefined) return false;
  return TEXTUAL.test(contentType) || charsetOf(headers.get("content-type")) !== undefined;
}

async function collect(parts: MultipartReader, spool: Spool): Promise<Form> {
  const form: Form = new MultiDict();
  try {
    for await (const part of parts) {
      const { name, filename = "", contentType } = part;
      const value = isField(part)
        ? await part.text()
        : new FileField(name, filename, contentType, await spool.store(part));
      // RFC 7578, section 4.6.
      if (name === "_charset_" && typeof value === "string" && value !== "")
        parts.charset = value.toLowerCase();
      form.add(name, value);
    }
  } catch (error) {
    await spool.close();
    throw error;
  }
  return form;
}

/** What is behind `request.post()`. */
export async function readForm(
  request: Request<unknown>,
  body: RequestBody,
  maxFields: number,
): Promise<Form> {
  const { contentType, clientMaxSize } = request;
  if (contentType === FORM_DATA)
    return collect(openParts(request, body, maxFields, clientMaxSize), new Spool(request.transaction));
  if (contentType === "application/x-www-form-urlencoded" || !request.headers.has("content-type"))
    return parseUrlencoded(await request.read(), request.charset, maxFields);
  return new MultiDict();
}
