import type { Application } from "../app/application.ts";
import { dispatch } from "../app/dispatch.ts";
import { ignore, isThenable } from "../core/promises.ts";
import type { Exchange } from "../engine/exchange.ts";
import { HTTPException } from "../http/exception.ts";
import { toResponse } from "../http/handler.ts";
import { Request } from "../http/request.ts";
import { Response } from "../http/response.ts";
import type { StreamResponse } from "../http/stream-response.ts";
import { Transaction } from "../http/transaction.ts";
import type { AbstractAccessLogger } from "./access-log.ts";
import { logFailure, responseOfFailure } from "./failure.ts";
import type { Traffic } from "./traffic.ts";

/**
 * One request, from the engine to the application and back. Nothing escapes from it, and it makes no
 * promise unless the application has made one.
 */
export class RequestCycle extends Transaction {
  readonly #traffic: Traffic;
  readonly #accessLog: AbstractAccessLogger | undefined;
  readonly #startedAt: number;

  constructor(
    exchange: Exchange,
    traffic: Traffic,
    app: Application,
    accessLog: AbstractAccessLogger | undefined,
  ) {
    super(exchange, traffic, app);
    this.request = new Request(this, app);
    this.#traffic = traffic;
    this.#accessLog = accessLog?.enabled === false ? undefined : accessLog;
    this.#startedAt = this.#accessLog === undefined ? 0 : performance.now();
    if (this.#accessLog !== undefined) exchange.remote(); // known only while the connection is ours
  }

  run(): void {
    this.#traffic.enter();
    try {
      const result = dispatch(this.app, this.request);
      if (!isThenable(result)) return this.#answer(result);
      result.then(
        (value) => this.#answer(value),
        (error) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  #answer(result: unknown): void {
    // Whatever the handler has left running goes on seeing its own application.
    this.request.currentApp = this.app;
    try {
      const sending = this.#send(toResponse(result, this.request));
      if (sending === undefined) return this.#finish();
      sending.then(
        () => this.#finish(),
        (error) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  #send(response: StreamResponse): Promise<void> | undefined {
    const plain =
      Object.getPrototypeOf(response) === Response.prototype &&
      response.transaction === undefined &&
      !response.compression;
    if (plain && !this.exchange.gone && !this.app.watchesResponses())
      return (response as Response).sendNow(this);
    return response.prepare(this.request).then(() => response.writeEof());
  }

  #fail(error: unknown): void {
    this.noteError(error);
    this.request.currentApp = this.app;
    const finish = (): void => this.#finish();
    this.#recover(error).then(finish, () => {
      // Even the logger has thrown. The client must not be left waiting.
      this.exchange.cut();
      finish();
    });
  }

  async #recover(error: unknown): Promise<void> {
    logFailure(this, error);
    if (this.response !== undefined) return this.response.breakOff(error).catch(ignore);
    if (this.exchange.gone) return;
    try {
      const explain = this.app.debug && !(error instanceof HTTPException);
      await this.#send(
        explain
          ? await (await import("./debug-page.ts")).debugPage(this.request, error)
          : responseOfFailure(error),
      );
    } catch (second) {
      // A listener of `onResponsePrepare` has failed on the error response too, so this one goes without them.
      logFailure(this, second);
      if (this.response === undefined) await responseOfFailure(second).sendNow(this);
    }
  }

  #finish(): void {
    this.end();
    if (this.#accessLog !== undefined) this.#logAccess(this.#accessLog);
    if (this.cleanups === undefined) this.#traffic.leave();
    else this.#cleanUp(this.cleanups).then(() => this.#traffic.leave());
  }

  #logAccess(accessLog: AbstractAccessLogger): void {
    const response = this.response ?? new Response({ status: 499, reason: "Client Closed Request" });
    const complain = (err: unknown): void => this.#report(err, "Error in the access logger");
    try {
      // Its type says void, which an async method fits too.
      const result: unknown = accessLog.log(this.request, response, performance.now() - this.#startedAt);
      if (isThenable(result)) result.then(undefined, complain);
    } catch (err) {
      complain(err);
    }
  }

  #report(err: unknown, message: string): void {
    try {
      this.app.logger.error({ err }, message);
    } catch {
      // With the logger broken too there is nobody to tell, and the request must still end.
    }
  }

  async #cleanUp(cleanups: NonNullable<Transaction["cleanups"]>): Promise<void> {
    for (let cleanup = cleanups.pop(); cleanup !== undefined; cleanup = cleanups.pop()) {
      try {
        await cleanup(this.error);
      } catch (err) {
        this.#report(err, `Error in the cleanup after ${this.request.method} ${this.request.rawPath}`);
      }
    }
  }
}
