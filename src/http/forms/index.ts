export type { BodyPartReader } from "./body-part-reader.ts";
export { FileField } from "./file-field.ts";
export type { MultipartReader } from "./multipart-reader.ts";
