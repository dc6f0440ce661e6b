import Negotiator from "negotiator";
import { escapeHtml, htmlPage } from "../http/html-page.ts";
import type { Request } from "../http/request.ts";
import { type Response, textResponse } from "../http/response.ts";
import { type ErrorReport, type Frame, reportsOf } from "./error-report.ts";

const STYLE = `
h1, h2 { white-space: pre-wrap; margin: .2rem 0 1rem }
h2 { font-size: 1.15rem }
section + section { margin-top: 2rem }
p { margin: 0; opacity: .7 }
pre, code, .frame { font: 13px/1.5 ui-monospace, monospace }
.frame { display: block; padding: .3rem .5rem; border-top: 1px solid #8884 }
summary.frame { display: list-item; cursor: pointer }
div.frame { opacity: .6 }
pre { margin: 0 0 .6rem; padding: .4rem 0; background: #8881; overflow-x: auto }
pre span, mark { display: block; padding: 0 .5rem }
mark { background: #f443; color: inherit }
footer { margin-top: 2rem; opacity: .7 }`;

const NOTICE = "This page is shown because the application has debug: true. Never set that in production.";

function numbered({ excerpt = [] }: Frame): { text: string; failing: boolean }[] {
  return excerpt.map(({ number, text, failing }) => ({
    text: `${String(number).padStart(5)} | ${text}`,
    failing,
  }));
}

function frameAsHtml(frame: Frame): string {
  const title = escapeHtml(frame.text);
  if (frame.excerpt === undefined) return `<div class="frame">${title}</div>`;
  const lines = numbered(frame).map(({ text, failing }) =>
    failing ? `<mark>${escapeHtml(text)}</mark>` : `<span>${escapeHtml(text)}</span>`,
  );
  return `<details${frame.own ? " open" : ""}><summary class="frame">${title}</summary><pre>${lines.join("")}</pre></details>`;
}

function asHtml(reports: readonly ErrorReport[], where: string): Response {
  const sections = reports.map(({ relation = where, title, frames }, i) => {
    const tag = i === 0 ? "h1" : "h2";
    const heading = `<p>${escapeHtml(relation)}</p><${tag}>${escapeHtml(title)}</${tag}>`;
    return `<section>${heading}\n${frames.map(frameAsHtml).join("\n")}</section>`;
  });
  return htmlPage(500, where, STYLE, `${sections.join("\n")}\n<footer>${NOTICE}</footer>`);
}

function frameAsText(frame: Frame): string[] {
  const lines = frame.own ? numbered(frame) : [];
  return [`    ${frame.text}`, ...lines.map(({ text, failing }) => `    ${failing ? ">" : " "}${text}`)];
}

function asText(reports: readonly ErrorReport[], where: string): Response {
  const sections = reports.map(({ relation = where, title, frames }) =>
    [relation, title, ...frames.flatMap(frameAsText)].join("\n"),
  );
  // A terminal would obey the control characters in a message.
  const text = `${sections.join("\n\n")}\n\n${NOTICE}\n`.replace(/(?![\t\n])\p{Cc}/gu, "\ufffd");
  const headers = { "x-content-type-options": "nosniff", "cache-control": "no-store" };
  return textResponse(text, { status: 500, headers });
}

/** What `debug: true` shows for an unexpected error: HTML to clients that ask for it, and text to the rest. */
export async function debugPage(request: Request, error: unknown): Promise<Response> {
  const negotiator = new Negotiator({ headers: { accept: request.headers.get("accept") } });
  const render = negotiator.mediaType(["text/plain", "text/html"]) === "text/html" ? asHtml : asText;
  return render(await reportsOf(error), `500 Internal Server Error in ${request.method} ${request.rawPath}`);
}
