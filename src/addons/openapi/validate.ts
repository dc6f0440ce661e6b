import type { StandardSchemaV1 } from "@standard-schema/spec";
import { MAX_ERRORS } from "./problem.ts";

type Result = StandardSchemaV1.Result<unknown>;

interface ZodSchema {
  safeParseAsync(
    value: unknown,
    context?: object,
  ): Promise<{ data?: unknown; error?: StandardSchemaV1.FailureResult }>;
  refine?(check: () => boolean, options: { when(payload: { issues: unknown[] }): boolean }): ZodSchema;
}

interface ValibotSchema {
  "~run"(dataset: { value: unknown }, config: { abortEarly: boolean }): Result | Promise<Result>;
}

/**
 * Beyond this many values, a check stops at the first fault where the library can. A megabyte of `{},`
 * otherwise makes a million issues, which takes many seconds and hundreds of megabytes.
 */
const THOROUGH_UP_TO = 1000;

function isLarge(value: unknown): boolean {
  const found = [value];
  for (const item of found) {
    if (typeof item !== "object" || item === null) continue;
    const inner = Array.isArray(item) ? item : Object.values(item);
    if (found.length + inner.length > THOROUGH_UP_TO) return true;
    found.push(...inner);
  }
  return false;
}

/** Zod goes on after some faults even when told to stop. This spares it the wording of those that nobody will see. */
function dropSurplusIssues(payload: { issues: unknown[] }): boolean {
  payload.issues.length = Math.min(payload.issues.length, MAX_ERRORS + 1);
  return false;
}

/**
 * Not through its standard `validate`, which tries synchronously first and drops the promise of an asynchronous
 * check that it meets. The check then runs twice, and a rejection of the dropped promise ends the process.
 */
async function runZod(schema: ZodSchema, value: unknown): Promise<Result> {
  const { data, error } = await (isLarge(value)
    ? (schema.refine?.(() => true, { when: dropSurplusIssues }) ?? schema).safeParseAsync(value, {
        abortEarly: true,
      })
    : schema.safeParseAsync(value));
  return error ?? { value: data };
}

function run(schema: StandardSchemaV1, value: unknown): Result | Promise<Result> {
  const standard = schema["~standard"];
  if (standard.vendor === "zod" && "safeParseAsync" in schema) return runZod(schema as ZodSchema, value);
  if (standard.vendor === "valibot" && "~run" in schema && isLarge(value))
    return (schema as ValibotSchema)["~run"]({ value }, { abortEarly: true });
  return standard.validate(value);
}

export async function validate(schema: StandardSchemaV1, value: unknown): Promise<Result> {
  try {
    return await run(schema, value);
  } catch (error) {
    // A recursive schema follows the client's nesting as far as it goes.
    if (!(error instanceof RangeError && error.message.includes("call stack"))) throw error;
    return { issues: [{ message: "Too deeply nested or too large to check" }] };
  }
}
