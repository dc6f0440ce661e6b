import { HalyardError } from "../../../index.ts";
import type { Connection } from "./connection.ts";

/**
 * Entry `n` takes a database from version `n` to `n + 1`. Add to the list; never edit what has been released.
 * The version has a table of its own, so that an application can keep its tables and `user_version` in the same file.
 */
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE halyard_schema (version INTEGER NOT NULL) STRICT;
  INSERT INTO halyard_schema VALUES (0);
  CREATE TABLE halyard_users (
    id TEXT PRIMARY KEY,
    name_key TEXT NOT NULL UNIQUE,
    username TEXT NOT NULL,
    password_hash TEXT NOT NULL,
    permissions TEXT NOT NULL,
    profile TEXT NOT NULL,
    login_epoch INTEGER NOT NULL,
    revision INTEGER NOT NULL
  ) STRICT;
  CREATE TABLE halyard_logins (
    id TEXT PRIMARY KEY,
    user_id TEXT NOT NULL,
    data TEXT NOT NULL,
    expires_at INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX halyard_logins_by_user ON halyard_logins (user_id);
  CREATE INDEX halyard_logins_by_expiry ON halyard_logins (expires_at);
  CREATE TABLE halyard_attempts (
    key TEXT PRIMARY KEY,
    count INTEGER NOT NULL,
    expires_at INTEGER NOT NULL
  ) STRICT;
  CREATE INDEX halyard_attempts_by_expiry ON halyard_attempts (expires_at);`,
];

function versionOf(connection: Connection, known: number): number {
  if (!connection.get("SELECT 1 FROM sqlite_schema WHERE name = 'halyard_schema'")) return 0;
  const version = connection.get<{ version: number }>("SELECT version FROM halyard_schema")?.version ?? 0;
  if (version <= known) return version;
  throw new HalyardError(
    "HALYARD_AUTH_SCHEMA",
    `${connection.path} has schema version ${version}, and this release knows versions up to ${known}. Upgrade halyard.`,
  );
}

/** Brings a database up to date, all or nothing. One of a newer release is left untouched. */
export function migrate(connection: Connection, migrations = MIGRATIONS): void {
  const current = versionOf(connection, migrations.length) === migrations.length;
  connection.exec("PRAGMA journal_mode = WAL");
  if (current) return;
  connection.transaction(() => {
    // Asked again under the lock: another process may have been quicker.
    for (const step of migrations.slice(versionOf(connection, migrations.length))) connection.exec(step);
    connection.run("UPDATE halyard_schema SET version = ?", migrations.length);
  });
}
