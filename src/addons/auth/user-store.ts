import type { User } from "./user.ts";

/** A user as a store keeps them. */
export interface StoredUser extends User {
  /** The name without differences of case or Unicode form. It is unique, like `id`, and neither ever changes. */
  readonly nameKey: string;
  /** In PHC format. Empty for a user of `OidcAuth`. */
  readonly passwordHash: string;
  /** Logins that were made under an earlier number are void. */
  readonly loginEpoch: number;
  /** Goes up by one with each change. */
  readonly revision: number;
}

/** Where users are kept. Every method is atomic, and a write resolves only once it is durable. */
export interface UserStore {
  /** Gives false, and changes nothing, if the id or the name key is taken. */
  addUser(user: StoredUser): Promise<boolean>;
  getUser(id: string): Promise<StoredUser | undefined>;
  findUser(nameKey: string): Promise<StoredUser | undefined>;
  /** Replaces the user with this id if their stored revision is `user.revision - 1`, and tells whether it was. */
  replaceUser(user: StoredUser): Promise<boolean>;
  deleteUser(id: string): Promise<void>;
}

/** Applies `change` to the newest revision, so that changes made side by side all hold. Undefined if there is none. */
export async function modifyUser(
  store: Pick<UserStore, "getUser" | "replaceUser">,
  id: string,
  change: (user: StoredUser) => Partial<StoredUser>,
): Promise<StoredUser | undefined> {
  for (let user = await store.getUser(id); user !== undefined; user = await store.getUser(id)) {
    const changed = { ...user, ...change(user), revision: user.revision + 1 };
    if (await store.replaceUser(changed)) return changed;
  }
  return undefined;
}
