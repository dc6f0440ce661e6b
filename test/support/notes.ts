import { start } from "./process.ts";

export const ADMIN_TOKEN = "token-for-tests";

/** The example as `npm start` runs it, with its data in `folder`. */
export function startNotes(folder, env = {}) {
  const args = ["--import", "halyard/register", "docs/examples/notes/main.ts"];
  return start(process.execPath, args, { env: { PORT: "0", NOTES_DATA: folder, ADMIN_TOKEN, ...env } });
}
