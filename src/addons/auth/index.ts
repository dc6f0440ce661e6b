export { Auth, type AuthOptions, type AuthorizedSocket } from "./auth.ts";
export type { Login, LoginStore } from "./login-store.ts";
export { NoAuth } from "./no-auth.ts";
export type { Claims } from "./oidc/claims.ts";
export { OidcAuth, type OidcAuthOptions } from "./oidc/oidc-auth.ts";
export { PasswordAuth, type PasswordAuthOptions } from "./password/password-auth.ts";
export type { Permissions } from "./permissions.ts";
export type { Profile, User } from "./user.ts";
export type { StoredUser, UserStore } from "./user-store.ts";
