export type { OriginCheck } from "./origins.ts";
export type { CorsOptions } from "./policy.ts";
export { setupCors } from "./setup-cors.ts";
