export { CookieStorage, type CookieStorageOptions } from "./cookie-storage.ts";
export { MemorySessionStore, type MemorySessionStoreOptions } from "./memory-store.ts";
export { ServerStorage, type ServerStorageOptions } from "./server-storage.ts";
export type { Session } from "./session.ts";
export type { SessionStore } from "./session-store.ts";
export { findSession, getSession, type SessionOptions, setupSessions } from "./setup.ts";
export type { SessionStorage } from "./storage.ts";
