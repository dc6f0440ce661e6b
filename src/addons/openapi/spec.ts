import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { HandlerResult, HTTPException, Params, StreamResponse } from "../../index.ts";
import { invalidOption } from "../checks.ts";

export const JSON_TYPE = "application/json";
const BODY_TYPES = [JSON_TYPE, "application/x-www-form-urlencoded", "multipart/form-data"] as const;

export type BodyType = (typeof BODY_TYPES)[number];

/** Each item is one way in: names from `securitySchemes`, with their scopes. */
export type Security = readonly Readonly<Record<string, readonly string[]>>[];

export interface ResponseSpec {
  /** Default: the status's usual phrase. */
  description?: string;
  schema?: StandardSchemaV1;
  /** Default: `application/json` if there is a schema. */
  contentType?: string;
  /** An object schema, by header name. */
  headers?: StandardSchemaV1;
}

/** What a route takes and gives. Every schema is a Standard Schema, such as Zod's or Valibot's. */
export interface OperationSpec {
  /** An object schema for variables of the path. Those that it leaves out stay as the router gave them. */
  params?: StandardSchemaV1;
  /** An object schema for the query. */
  query?: StandardSchemaV1;
  /** An object schema for request headers. */
  headers?: StandardSchemaV1;
  body?: StandardSchemaV1;
  /** What the body may be sent as. Default: `application/json`. */
  contentType?: BodyType | readonly BodyType[];
  /** By status: a schema, a description, or both and more. A returned value gets the lowest 2xx status. */
  responses?: {
    readonly [Status in number | `${1 | 2 | 3 | 4 | 5}XX` | "default"]?:
      | StandardSchemaV1
      | string
      | ResponseSpec;
  };
  summary?: string;
  description?: string;
  tags?: readonly string[];
  /** Default: the route's name, or one made of its method and path. */
  operationId?: string;
  deprecated?: boolean;
  /** For the document only. A middleware has to enforce it. */
  security?: Security;
  externalDocs?: { url: string; description?: string };
  [extension: `x-${string}`]: unknown;
}

type Output<Schema, Otherwise> = Schema extends StandardSchemaV1
  ? StandardSchemaV1.InferOutput<Schema>
  : Otherwise;

type Part<Spec, Name extends string, Otherwise = undefined> =
  Spec extends Record<Name, infer Schema> ? Output<Schema, Otherwise> : Otherwise;

/** The validated values that a handler gets. `P` is the type of the route's `params`. */
export interface OperationInput<Spec extends OperationSpec, P = Params> {
  params: Spec extends { params: unknown } ? Omit<P, keyof Part<Spec, "params">> & Part<Spec, "params"> : P;
  query: Part<Spec, "query">;
  headers: Part<Spec, "headers">;
  body: Part<Spec, "body">;
}

/** A result is inferred `const`, so that "open" still fits an enum. That makes its arrays read-only. */
type Frozen<T> = T extends (infer Item)[]
  ? Item[] extends T
    ? readonly Frozen<Item>[]
    : { readonly [Index in keyof T]: Frozen<T[Index]> }
  : T extends Record<string, unknown>
    ? { readonly [Name in keyof T]: Frozen<T[Name]> }
    : T;

type Returned<Declared> = Frozen<Output<Declared, Part<Declared, "schema", HandlerResult>>>;

type SuccessOf<Responses, Statuses = [200, 201, 202, 203]> = Statuses extends [infer Status, ...infer Rest]
  ? Status extends keyof Responses
    ? Returned<Responses[Status]>
    : SuccessOf<Responses, Rest>
  : 204 extends keyof Responses
    ? // biome-ignore lint/suspicious/noConfusingVoidType: a handler with no return statement gives void
      void
    : HandlerResult;

/** What the first success's schema describes, or a response of the handler's own making. */
export type OperationResult<Spec extends OperationSpec> =
  SuccessOf<Spec["responses"]> | StreamResponse | HTTPException | globalThis.Response;

/** An Operation Object of OpenAPI 3.1, with plain JSON Schemas. */
export interface OperationObject {
  operationId?: string;
  security?: Security;
  /** Those in the path are derived from the route, unless they are here. */
  parameters?: readonly { name?: string; in?: string; [member: string]: unknown }[];
  [member: string]: unknown;
}

/** A spec with its short forms spelled out. */
export interface Declaration {
  readonly params: StandardSchemaV1 | undefined;
  readonly query: StandardSchemaV1 | undefined;
  readonly headers: StandardSchemaV1 | undefined;
  readonly body: StandardSchemaV1 | undefined;
  readonly bodyTypes: readonly BodyType[];
  /** Numbered statuses first, in rising order. */
  readonly responses: readonly (ResponseSpec & { status: string })[];
  /** What goes into the document as it is. */
  readonly prose: Omit<OperationSpec, "params" | "query" | "headers" | "body" | "contentType" | "responses">;
  /** The Operation Object that `documented` was given. It wins over what is derived. */
  readonly written?: OperationObject;
}

const PROSE = /^(?:summary|description|tags|operationId|deprecated|security|externalDocs|x-.+)$/;
const RESPONSE_KEYS = /^(?:description|schema|contentType|headers)$/;

function isSchema(value: unknown): value is StandardSchemaV1 {
  return typeof (value as StandardSchemaV1 | undefined)?.["~standard"]?.validate === "function";
}

function checkSchemas(schemas: Record<string, unknown>): void {
  for (const [name, schema] of Object.entries(schemas)) {
    if (schema !== undefined && !isSchema(schema))
      throw invalidOption(
        `${name} must be a Standard Schema, such as z.object({ ... }) or v.object({ ... }).`,
      );
  }
}

function responseOf(status: string, given: StandardSchemaV1 | string | ResponseSpec): ResponseSpec {
  if (!/^(?:[1-5](?:\d\d|XX)|default)$/.test(status))
    throw invalidOption(`responses goes by status, as in { 200: schema }; got the key "${status}".`);
  if (typeof given === "string") return { description: given };
  const response: ResponseSpec = isSchema(given) ? { schema: given } : { ...given };
  if (!Object.keys(response).every((key) => RESPONSE_KEYS.test(key)))
    throw invalidOption(
      `Response ${status} must be a schema, a text, or { description, schema, contentType, headers }.`,
    );
  checkSchemas({
    [`The schema of ${status}`]: response.schema,
    [`The headers of ${status}`]: response.headers,
  });
  return { ...response, contentType: response.contentType ?? (response.schema && JSON_TYPE) };
}

export function declare(spec: OperationSpec): Declaration {
  const { params, query, headers, body, contentType = JSON_TYPE, responses = {}, ...prose } = spec;
  // A misspelled part would go unvalidated.
  const stray = Object.keys(prose).find((key) => !PROSE.test(key));
  if (stray !== undefined)
    throw invalidOption(
      `An operation has no "${stray}". Its schemas are params, query, headers, body and responses.`,
    );
  checkSchemas({ params, query, headers, body });
  const bodyTypes = [contentType].flat();
  if (bodyTypes.length === 0 || !bodyTypes.every((type) => BODY_TYPES.includes(type)))
    throw invalidOption(`contentType must be one or more of ${BODY_TYPES.join(", ")}.`);
  return {
    params,
    query,
    headers,
    body,
    bodyTypes,
    responses: Object.entries(responses).map(([status, given = {}]) => ({
      status,
      ...responseOf(status, given),
    })),
    prose,
  };
}

export function isJson(mediaType: string): boolean {
  return /^application\/(?:[\w.-]+\+)?json(?:;|$)/.test(mediaType);
}
