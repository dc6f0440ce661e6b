export {
  Context,
  type ContextCloseOptions,
  type RequestResourceOptions,
  type ResourceEvent,
  type ResourceOptions,
} from "./context.ts";
export { Event } from "./event.ts";
export { currentContext, type Dependency, enableCurrentContext, inject, resource } from "./inject.ts";
export type { ResourceKey } from "./resource-key.ts";
export type { ResourceFactory } from "./resource-table.ts";
export type { BorrowedResource, SharedResource } from "./shared-resource.ts";
export type {
  ServiceTaskOptions,
  TaskFactory,
  TaskFactoryOptions,
  TaskFunction,
  TaskHandle,
} from "./tasks.ts";
export type { TeardownCallback } from "./teardown.ts";
export { ThreadPool, type ThreadPoolOptions, type ThreadRunOptions } from "./thread-pool.ts";
