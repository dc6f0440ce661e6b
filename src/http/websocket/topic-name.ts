/// <reference lib="es2024.string" />
import { HalyardError } from "../../core/errors.ts";

/** Any string names a topic. Engines and brokers see it as UTF-8, where half a surrogate pair is U+FFFD. */
export function topicName(topic: string): string {
  if (typeof topic === "string") return topic.toWellFormed();
  throw new HalyardError("HALYARD_INVALID_ARGUMENT", `A topic is named by a string; got ${typeof topic}.`);
}
