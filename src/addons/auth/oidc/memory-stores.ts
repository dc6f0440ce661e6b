import type { Login } from "../login-store.ts";
import type { TokenStore } from "../logins.ts";
import type { StoredUser, UserStore } from "../user-store.ts";

/** All that `OidcAuth` needs of a user store. */
export type ProfileStore = Pick<UserStore, "addUser" | "getUser" | "replaceUser">;

const MAX_ENTRIES = 10_000;

/** When the map is full, what was written longest ago goes. */
function put<Value>(map: Map<string, Value>, key: string, value: Value): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > MAX_ENTRIES) map.delete(map.keys().next().value as string);
}

export class MemoryTokenStore implements TokenStore {
  readonly #logins = new Map<string, Login & { expiresAt: number }>();

  async addLogin(id: string, login: Login, ttlMs: number): Promise<void> {
    put(this.#logins, id, { ...login, expiresAt: Date.now() + ttlMs });
  }

  async getLogin(id: string): Promise<Login | undefined> {
    const login = this.#logins.get(id);
    return login !== undefined && login.expiresAt > Date.now() ? login : undefined;
  }

  async revokeLogin(id: string): Promise<void> {
    this.#logins.delete(id);
  }

  async revokeLogins(userId: string): Promise<void> {
    for (const [id, login] of this.#logins) if (login.userId === userId) this.#logins.delete(id);
  }
}

export class MemoryProfileStore implements ProfileStore {
  readonly #users = new Map<string, StoredUser>();

  async addUser(user: StoredUser): Promise<boolean> {
    return this.#putIf(!this.#users.has(user.id), user);
  }

  async getUser(id: string): Promise<StoredUser | undefined> {
    return structuredClone(this.#users.get(id));
  }

  async replaceUser(user: StoredUser): Promise<boolean> {
    return this.#putIf(this.#users.get(user.id)?.revision === user.revision - 1, user);
  }

  #putIf(condition: boolean, user: StoredUser): boolean {
    if (condition) put(this.#users, user.id, structuredClone(user));
    return condition;
  }
}
