import * as web from "halyard";
import type { Auth } from "halyard/auth";
import { operation } from "halyard/openapi";
import { z } from "zod";
import { STORE } from "./store.ts";

const Draft = z.object({ text: z.string().trim().min(1).max(500) }).meta({ id: "Draft" });
const Note = z
  .object({ id: z.int(), authorId: z.string(), author: z.string(), text: z.string() })
  .meta({ id: "Note" });

const storeOf = (request: web.Request) => request.configDict.require(STORE);
const announce = (request: web.Request, change: object) =>
  request.app.topics.publish("notes", JSON.stringify(change));

export function createApi(auth: Auth): web.Application {
  const api = new web.Application({ middlewares: [auth.require({ notes: ["read"] })] });

  function find(request: web.Request<{ id: number }>) {
    const note = storeOf(request).get(request.params.id);
    if (note === undefined) throw new web.HTTPNotFound({ text: "There is no such note." });
    return note;
  }

  async function findOwn(request: web.Request<{ id: number }>) {
    const user = await auth.currentUser(request, { notes: ["write"] });
    const note = find(request);
    if (note.authorId !== user.id) throw new web.HTTPForbidden({ text: "This note is someone else's." });
    return note;
  }

  api.router.addGet(
    "",
    operation({ summary: "List the notes", responses: { 200: z.array(Note) } }, (request) =>
      storeOf(request).all(),
    ),
  );

  api.router.addPost(
    "",
    operation({ summary: "Add a note", body: Draft, responses: { 201: Note } }, async (request, { body }) => {
      const user = await auth.currentUser(request, { notes: ["write"] });
      const note = storeOf(request).add({ authorId: user.id, author: user.username, text: body.text });
      await announce(request, { type: "saved", note });
      return note;
    }),
  );

  api.router.addGet("/{id:int}", operation({ summary: "Read a note", responses: { 200: Note } }, find));

  api.router.addPut(
    "/{id:int}",
    operation(
      { summary: "Change a note", body: Draft, responses: { 200: Note } },
      async (request, { body }) => {
        const note = { ...(await findOwn(request)), text: body.text };
        storeOf(request).update(note);
        await announce(request, { type: "saved", note });
        return note;
      },
    ),
  );

  api.router.addDelete(
    "/{id:int}",
    operation({ summary: "Delete a note", responses: { 204: "Deleted" } }, async (request) => {
      const { id } = await findOwn(request);
      storeOf(request).delete(id);
      await announce(request, { type: "deleted", id });
    }),
  );
  return api;
}
