import type { StoredUser, UserStore } from "../user-store.ts";
import type { SqliteDatabase } from "./database.ts";

type Row = Omit<StoredUser, "permissions" | "profile"> & { permissions: string; profile: string };

const SELECT = `SELECT id, name_key AS nameKey, username, password_hash AS passwordHash, permissions, profile,
  login_epoch AS loginEpoch, revision FROM halyard_users`;

function changeableValues(user: StoredUser): (string | number)[] {
  const { username, passwordHash, permissions, profile, loginEpoch, revision } = user;
  return [username, passwordHash, JSON.stringify(permissions), JSON.stringify(profile), loginEpoch, revision];
}

export class SqliteUserStore implements UserStore {
  readonly #database: SqliteDatabase;

  constructor(database: SqliteDatabase) {
    this.#database = database;
  }

  addUser(user: StoredUser): Promise<boolean> {
    const sql = `INSERT INTO halyard_users
      (id, name_key, username, password_hash, permissions, profile, login_epoch, revision)
      VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`;
    return this.#database.write((db) => db.run(sql, user.id, user.nameKey, ...changeableValues(user)) === 1);
  }

  getUser(id: string): Promise<StoredUser | undefined> {
    return this.#select("id", id);
  }

  findUser(nameKey: string): Promise<StoredUser | undefined> {
    return this.#select("name_key", nameKey);
  }

  replaceUser(user: StoredUser): Promise<boolean> {
    const sql = `UPDATE halyard_users
      SET username = ?, password_hash = ?, permissions = ?, profile = ?, login_epoch = ?, revision = ?
      WHERE id = ? AND revision = ?`;
    return this.#database.write(
      (db) => db.run(sql, ...changeableValues(user), user.id, user.revision - 1) === 1,
    );
  }

  async deleteUser(id: string): Promise<void> {
    await this.#database.write((db) => db.run("DELETE FROM halyard_users WHERE id = ?", id));
  }

  async #select(column: "id" | "name_key", value: string): Promise<StoredUser | undefined> {
    const row = await this.#database.read((db) => db.get<Row>(`${SELECT} WHERE ${column} = ?`, value));
    return row && { ...row, permissions: JSON.parse(row.permissions), profile: JSON.parse(row.profile) };
  }
}
