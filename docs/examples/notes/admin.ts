import { hash, timingSafeEqual } from "node:crypto";
import * as web from "halyard";
import { STORE } from "./store.ts";

const digest = (text: string) => hash("sha256", text, "buffer");

export function createAdmin(token: string): web.Application {
  const requireToken: web.Middleware = (request, handler) => {
    if (timingSafeEqual(digest(request.headers.get("x-admin-token") ?? ""), digest(token)))
      return handler(request);
    throw new web.HTTPForbidden({ text: "Send the x-admin-token that the server printed." });
  };

  const admin = new web.Application({ middlewares: [requireToken] });
  admin.router.addGet("/stats", (request) => ({
    notes: request.configDict.require(STORE).all().length,
    uptimeSeconds: Math.round(process.uptime()),
  }));
  return admin;
}
