import { isThenable } from "../core/promises.ts";
import { type Handler, type Middleware, type NextHandler, toResponse } from "../http/handler.ts";
import type { Request } from "../http/request.ts";
import type { Application } from "./application.ts";

function callHandler(request: Request): ReturnType<Handler> {
  const match = request.matchInfo;
  if (match.httpException) throw match.httpException;
  return match.handler(request);
}

/** The rest of the chain as a middleware of `outer` sees it. It runs as `inner`, and gives a response. */
function link(step: Handler, inner: Application, outer: Application): NextHandler {
  return (request) => {
    request.currentApp = inner;
    request.transaction.request = request;
    try {
      const result = step(request);
      if (!isThenable(result)) {
        request.currentApp = outer;
        return Promise.resolve(toResponse(result, request));
      }
      if (inner === outer) return Promise.resolve(result).then((value) => toResponse(value, request));
      return Promise.resolve(result).then(
        (value) => {
          request.currentApp = outer;
          return toResponse(value, request);
        },
        (error) => {
          request.currentApp = outer;
          throw error;
        },
      );
    } catch (error) {
      request.currentApp = outer;
      return Promise.reject(error);
    }
  };
}

/**
 * The middlewares of `app` and of the applications above it, root first, then a route's own, then the
 * handler of the match. With no middlewares at all, a synchronous handler stays synchronous.
 */
export function composeChain(app: Application, own: readonly Middleware[]): Handler {
  const layers = app.lineage.flatMap((owner) =>
    owner.middlewares.map((middleware) => ({ owner, middleware })),
  );
  layers.push(...own.map((middleware) => ({ owner: app, middleware })));
  let step: Handler = callHandler;
  let stepOwner = app;
  for (const { owner, middleware } of layers.reverse()) {
    const next = link(step, stepOwner, owner);
    step = (request) => middleware(request, next);
    stepOwner = owner;
  }
  return (request) => {
    request.currentApp = stepOwner;
    return step(request);
  };
}
