import * as web from "halyard";

abstract class Mailer {
  constructor(readonly host: string) {}
  abstract send(to: string): void;
}
const limit = new web.Key<number>("limit");
const context = new web.Context();

const app = await context.requestResource(web.Application);
app.router.addGet("/{id:int}", (request) => request.params.id.toFixed());
context.requireResource(Mailer).send("a");
context.requireResource(limit) satisfies number;
context.addResource(web.Application, app);
// @ts-expect-error: the value must fit the key
context.addResource(limit, "ten");
// @ts-expect-error: it may be missing
context.getResource(limit).toFixed();

export function generic<T>(key: web.Key<T>): T {
  return context.requireResource(key);
}

const needs = { mailer: Mailer, limit, spare: web.resource(Mailer, { name: "spare", optional: true }) };
app.router.addPost(
  "/{to}",
  web.inject(needs, ({ mailer, limit, spare }, request) => {
    mailer.send(request.params.to);
    // @ts-expect-error: it is optional
    spare.send("a");
    return limit.toFixed();
  }),
);
web.inject({ app: web.Application }, ({ app }) => app.router.addGet("/", () => ""));
