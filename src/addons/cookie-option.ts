import { type DelCookieOptions, type Request, Response } from "../index.ts";
import { invalidOption, isRecord } from "./checks.ts";

export const COOKIE_KEYS: readonly string[] = [
  "name",
  "path",
  "domain",
  "secure",
  "httpOnly",
  "sameSite",
  "partitioned",
];

/** The `cookie` option of sessions and logins, with its defaults. */
export class CookieOption {
  readonly name: string;
  readonly #attributes: DelCookieOptions;

  constructor(defaultName: string, option: DelCookieOptions & { name?: string } = {}) {
    if (!isRecord(option as unknown) || Object.keys(option).some((key) => !COOKIE_KEYS.includes(key)))
      throw invalidOption(
        `cookie is an object with some of: ${COOKIE_KEYS.join(", ")}. maxAgeMs goes beside it.`,
      );
    const { name = defaultName, httpOnly = true, sameSite = "lax", ...rest } = option;
    // Browsers drop a cookie that breaks these rules without a word, and so nobody would stay logged in.
    const needsTls = /^__(Host|Secure)-/i.test(name) || sameSite === "none" || rest.partitioned === true;
    if (needsTls && rest.secure === false)
      throw invalidOption(
        'A cookie with a __Host- or __Secure- name, sameSite "none" or partitioned must be secure.',
      );
    if (/^__Host-/i.test(name) && (rest.domain !== undefined || (rest.path ?? "/") !== "/"))
      throw invalidOption("A cookie with a __Host- name can have no domain and no path.");
    this.name = name;
    this.#attributes = { ...rest, httpOnly, sameSite, secure: needsTls || rest.secure };
    // A bad name or attribute fails now, not at the first visit.
    new Response().setCookie(name, "", this.#attributes);
  }

  attributes(request: Request<unknown>): DelCookieOptions {
    return { ...this.#attributes, secure: this.#attributes.secure ?? request.secure };
  }
}
