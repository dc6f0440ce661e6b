// A blueprint tree with hooks. Start it with `halyard run app.ts`, then:
//   curl -i localhost:8080/api/boards/home/notes -H "authorization: Bearer demo" -d "Buy rope"
//   curl -i localhost:8080/api/boards/home/notes/1
import * as web from "halyard";

const startedAt = new web.Key<number>("startedAt");

// Everything under /api is timed, and fails in JSON.
const api = new web.Blueprint("api", { prefix: "/api" });
api.beforeRequest((request) => request.state.set(startedAt, performance.now()));
api.afterRequest((request, response) => {
  const elapsed = performance.now() - request.state.require(startedAt);
  if (!response.prepared) response.headers.set("server-timing", `api;dur=${elapsed.toFixed(1)}`);
});
api.errorHandler([400, 599], (_request, error) => ({ error: error.message }));
api.addGet("/health", () => ({ ok: true })).addPath("/ping");

// Everything under a board needs that board to exist.
const boards = new Map<string, string[]>([["home", []]]);
const currentNotes = new web.Key<string[]>("currentNotes");

const board = new web.Blueprint("board", { parent: api, prefix: "/boards/{board}" });
board.beforeRequest(({ params, state }) => {
  const notes = boards.get(params.board);
  if (notes === undefined) throw new web.HTTPNotFound({ text: `There is no board "${params.board}".` });
  state.set(currentNotes, notes);
});

class Notes extends web.RouteGroup {
  readonly #token: string;

  constructor(token: string) {
    super({ name: "notes", prefix: "/notes" });
    this.#token = token;
    this.addGet("/{id:int}", this.show);
    this.addPost("", this.create).beforeRequest(this.requireToken);
  }

  requireToken(request: web.Request): void {
    if (request.headers.get("authorization") !== `Bearer ${this.#token}`)
      throw new web.HTTPUnauthorized({ headers: { "www-authenticate": "Bearer" } });
  }

  show({ params, state }: web.Request<{ id: number }>): { text: string } {
    const text = state.require(currentNotes)[params.id - 1];
    if (text === undefined) throw new web.HTTPNotFound({ text: `There is no note ${params.id}.` });
    return { text };
  }

  async create(request: web.Request): Promise<web.Response> {
    const id = request.state.require(currentNotes).push(await request.text());
    return web.jsonResponse(
      { id },
      { status: 201, headers: { location: request.urlFor("notes.show", { id }) } },
    );
  }
}
board.addRouteGroup(new Notes("demo"));

const app = new web.Application();
app.registerBlueprint(api);

export default app;
