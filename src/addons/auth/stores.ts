import { type Application, HalyardError, HTTPServiceUnavailable } from "../../index.ts";
import { invalidOption } from "./checks.ts";
import type { LoginStore } from "./login-store.ts";
import type { LoginOptions } from "./logins.ts";
import { SqliteDatabase } from "./sqlite/database.ts";
import { SqliteLoginStore } from "./sqlite/login-store.ts";
import { SqliteUserStore } from "./sqlite/user-store.ts";
import type { UserStore } from "./user-store.ts";

/** Waiting cures none of these. */
const SETUP_FAULTS = ["HALYARD_MISSING_PEER", "HALYARD_AUTH_DATABASE", "HALYARD_AUTH_SCHEMA"];

/** A store that is down is the fault of neither the client nor the program, and must not look like a logout. */
function withOutagesAs503<Store extends object>(store: Store, app: Application): Store {
  return new Proxy(store, {
    get:
      (target, method) =>
      async (...args: unknown[]) => {
        const call = Reflect.get(target, method);
        if (typeof call !== "function") throw invalidOption(`The store needs a method ${String(method)}().`);
        try {
          return await Reflect.apply(call, target, args);
        } catch (err) {
          if (err instanceof HalyardError && SETUP_FAULTS.includes(err.code)) throw err;
          app.logger.warn({ err }, `The auth store has failed in ${String(method)}()`);
          throw new HTTPServiceUnavailable({
            text: "The store of users and logins is unavailable.",
            cause: err,
          });
        }
      },
  });
}

/** The stores that the options name. A database opens with `app` or on first use, and closes with `app`. */
export function chooseStores(
  options: LoginOptions,
  app: Application,
): { users?: UserStore; logins?: LoginStore } {
  let { userStore: users, loginStore: logins } = options;
  if (options.database !== undefined && !(users && logins)) {
    const database = new SqliteDatabase(options.database);
    users ??= new SqliteUserStore(database);
    logins ??= new SqliteLoginStore(database);
    app.cleanupCtx.push(async function* () {
      await database.open();
      yield;
      database.close();
    });
  }
  return { users: users && withOutagesAs503(users, app), logins: logins && withOutagesAs503(logins, app) };
}
