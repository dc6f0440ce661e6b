export type { Login, LoginStore } from "./login-store.ts";
