// Compiled against the build by docs.test.ts. Each `@ts-expect-error` fails there if its line compiles.
import * as web from "halyard";

declare module "halyard" {
  interface ConverterTypes {
    day: Date;
  }
}

const app = new web.Application();
app.router.addGet("/{id:int}/{name}/{year:\\d{4}}-{month:\\d{2}}/{when:day}", ({ params }) => {
  const typed: [number, string, string, string, Date] = [
    params.id,
    params.name,
    params.year,
    params.month,
    params.when,
  ];
  // @ts-expect-error: the path has no such variable
  return [typed, params.other];
});
app.router.addGet("/values", async ({ query }) =>
  query.has("a") ? { a: 1, b: [2] } : query.has("b") ? [1] : new Date(),
);

// @ts-expect-error: a handler that wants a string cannot take an int
app.router.addGet("/{id:int}", (request: web.Request<{ id: string }>) => request.params.id);
// @ts-expect-error: a handler must return something
app.router.addGet("/nothing", async () => {});
app.addRoutes([
  web.post("/{id:int}", (request) => request.params.id.toFixed()),
  web.get("/{id}", (request: web.Request) => request.path),
]);

const tenant = new web.Application({ router: new web.UrlDispatcher<{ tenant: string }>() });
tenant.router.addGet("/{id:int}", ({ params }) => params.tenant.repeat(params.id));
app.addSubapp("/{tenant}", tenant);

const count = new web.Key<number>("count");
app.state.require(count).toFixed();
// @ts-expect-error: the key holds numbers
app.state.set(count, "1");
