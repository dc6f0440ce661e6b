import { HalyardError } from "../../core/errors.ts";
import type { MaybePromise } from "../../core/promises.ts";
import { HTTPException } from "../../http/exception.ts";
import { FetchResponse } from "../../http/fetch-response.ts";
import { FileResponse } from "../../http/files/file-response.ts";
import { type HandlerResult, type Middleware, toResponse } from "../../http/handler.ts";
import type { Params, Request } from "../../http/request.ts";
import { HTTPInternalServerError } from "../../http/server-errors.ts";
import type { StreamResponse } from "../../http/stream-response.ts";

/** An unexpected error comes as a 500 whose `cause` it is. A string, bytes or JSON keep the error's status. */
export type ErrorHandler<P = Params> = (
  request: Request<P>,
  error: HTTPException,
) => MaybePromise<HandlerResult>;

/** One status, or all from the first to the second, both included. */
export type StatusRange = number | readonly [from: number, to: number];

/** The error handlers of one blueprint. */
export class ErrorHandlers {
  /** The narrowest range first. */
  readonly #entries: { from: number; to: number; handler: ErrorHandler }[] = [];

  get size(): number {
    return this.#entries.length;
  }

  add(statuses: StatusRange, handler: ErrorHandler): void {
    const [from, to] = (Array.isArray(statuses) ? statuses : [statuses, statuses]) as [number, number];
    if (!(Number.isInteger(from) && Number.isInteger(to) && 200 <= from && from <= to && to <= 999)) {
      throw new HalyardError(
        "HALYARD_INVALID_ARGUMENT",
        `errorHandler takes a status such as 404, or a range such as [500, 599]; got ${JSON.stringify(statuses)}.`,
      );
    }
    if (this.#entries.some((entry) => entry.from === from && entry.to === to)) {
      throw new HalyardError(
        "HALYARD_DUPLICATE_ROUTE",
        `This blueprint has an error handler for ${JSON.stringify(statuses)} already. Remove one of the two.`,
      );
    }
    this.#entries.push({ from, to, handler });
    this.#entries.sort((a, b) => a.to - a.from - (b.to - b.from));
  }

  find(status: number): ErrorHandler | undefined {
    return this.#entries.find(({ from, to }) => from <= status && status <= to)?.handler;
  }
}

const statusOf = (error: unknown): number => (error instanceof HTTPException ? error.status : 500);

/** A client that has gone, or has part of another response, cannot be sent an error page. */
function canAnswer({ transaction }: Request): boolean {
  return transaction.response === undefined && !transaction.exchange.gone;
}

/** The server logs only the errors that reach it, so one that stops here is logged here. */
function intercept(request: Request, error: unknown): HTTPException {
  if (error instanceof HTTPException) return error;
  const where = request.matchInfo.route ?? `${request.method} ${request.rawPath}`;
  request.app.logger.error({ err: error }, `Error in ${where}`);
  return new HTTPInternalServerError({ cause: error });
}

async function answer(
  handler: ErrorHandler,
  request: Request,
  error: HTTPException,
): Promise<StreamResponse> {
  const result = await handler(request, error);
  const response = toResponse(result, request);
  if (response.prepared) return response;
  if (response !== result && !(response instanceof FetchResponse))
    response.setStatus(error.status, error.reason);
  // A 405 needs its Allow and a 401 its challenge, whoever writes the page.
  const isCarried = (name: string): boolean =>
    name === "set-cookie" ||
    (response.status === error.status && !/^content-(?!range)/.test(name) && !response.headers.has(name));
  response.headers.extend([...error.headers].filter(([name]) => isCarried(name)));
  return response instanceof FileResponse ? response.open(request) : response;
}

/** `levels` runs from a blueprint up to its root. Each is asked once at most, so failures cannot loop. */
async function recover(
  levels: readonly ErrorHandlers[],
  request: Request,
  thrown: unknown,
): Promise<StreamResponse> {
  const first = levels.findIndex((level) => level.find(statusOf(thrown)));
  if (first < 0 || !canAnswer(request)) throw thrown;
  const error = intercept(request, thrown);
  const above = levels.slice(first + 1);
  try {
    return await answer(levels[first]?.find(error.status) as ErrorHandler, request, error);
  } catch (failure) {
    const standIn = !(failure instanceof HTTPException) && above.some((level) => level.find(error.status));
    if (!standIn || !canAnswer(request)) return recover(above, request, failure);
    intercept(request, failure);
    return recover(above, request, error);
  }
}

/** The middleware that sends whatever is thrown behind it to the nearest handler for its status. */
export function catchErrors(levels: readonly ErrorHandlers[]): Middleware {
  return (request, handler) => {
    const onError = (error: unknown): Promise<StreamResponse> => {
      request.transaction.noteError(error);
      return recover(levels, request.transaction.request, error);
    };
    // A missing file would otherwise come to light after all middlewares.
    return handler(request).then(
      (response) => (response instanceof FileResponse ? response.open(request).catch(onError) : response),
      onError,
    );
  };
}
