import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import { Key } from "../../index.ts";
import { importPeer, requirePeer } from "../peer.ts";

/** JSON Schema, draft 2020-12. */
export type JsonSchema = Record<string, unknown>;

/** Describes what a schema takes in, or what it gives out. `undefined` leaves it to the built-in ways. */
export type JsonSchemaConverter = (schema: StandardSchemaV1, io: Io) => JsonSchema | undefined;

export type Io = "input" | "output";

export const CONVERTER = new Key<JsonSchemaConverter>("JSON Schema converter");

const VALIBOT_PEER = ["@valibot/to-json-schema", "halyard/openapi with Valibot"] as const;
const target = "draft-2020-12";

/** Types that JSON Schema lacks, as they travel. Both libraries call them by these names. */
const ON_THE_WIRE: Record<string, JsonSchema | undefined> = {
  date: { type: "string", format: "date-time" },
  file: { type: "string", format: "binary" },
  blob: { type: "string", format: "binary" },
};

/** By default both libraries throw at whatever they cannot express, such as a transform or a custom check. */
const LENIENCE: Record<string, Record<string, unknown> | undefined> = {
  zod: {
    unrepresentable: "any",
    override(found: { zodSchema: { _zod: { def: { type: string } } }; jsonSchema: JsonSchema }): void {
      Object.assign(found.jsonSchema, ON_THE_WIRE[found.zodSchema._zod.def.type]);
    },
  },
  valibot: {
    errorMode: "ignore",
    overrideSchema: (found: { valibotSchema: { type: string } }) => ON_THE_WIRE[found.valibotSchema.type],
  },
};

function builtInConverter(schema: StandardSchemaV1): StandardJSONSchemaV1.Converter | undefined {
  return (schema["~standard"] as Partial<StandardJSONSchemaV1.Props>).jsonSchema;
}

function needsValibotPeer(schema: StandardSchemaV1): boolean {
  return schema["~standard"].vendor === "valibot" && builtInConverter(schema) === undefined;
}

/** Fails now, not at the first request, if converting this schema would need a package that is missing. */
export function checkPeerFor(schema: StandardSchemaV1): void {
  if (needsValibotPeer(schema)) requirePeer(...VALIBOT_PEER);
}

/** Missing if nothing here can convert it. */
export async function toJsonSchema(
  schema: StandardSchemaV1,
  io: Io,
  custom: JsonSchemaConverter | undefined,
): Promise<JsonSchema | undefined> {
  const own = custom?.(schema, io);
  if (own !== undefined) return own;
  const libraryOptions = LENIENCE[schema["~standard"].vendor];
  if (!needsValibotPeer(schema)) return builtInConverter(schema)?.[io]({ target, libraryOptions });
  // Imported, since the CommonJS copy would not see the application's `addGlobalDefs`.
  const peer = await importPeer<{ toJsonSchema(schema: unknown, config: object): JsonSchema }>(
    ...VALIBOT_PEER,
  );
  return peer.toJsonSchema(schema, { target, typeMode: io, ...libraryOptions });
}
