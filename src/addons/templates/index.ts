export type { RenderOptions, TemplateContext, TemplateEngine } from "./engine.ts";
export { renderString, renderTemplate } from "./render.ts";
export { type ContextProcessor, setupTemplates, type TemplateOptions } from "./setup-templates.ts";
