export type { SessionStore } from "./session-store.ts";
