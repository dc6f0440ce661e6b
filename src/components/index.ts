export { CLIApplicationComponent } from "./cli-component.ts";
export { Component, type ComponentClass } from "./component.ts";
export { ComponentError, type ComponentPhase } from "./errors.ts";
export { mergeConfig } from "./merge.ts";
export { type RunApplicationOptions, runApplication } from "./run-application.ts";
export type { ComponentConfig, RootConfig } from "./spec.ts";
export { type StartComponentOptions, startComponent } from "./start-component.ts";
export { WebComponent } from "./web-component.ts";
export type { WebComponentConfig } from "./web-config.ts";
