import { onTestFinished, vi } from "vitest";

/** Stops the date, and leaves timers alone. Gives a function that moves it on. */
export function stopClock(now = Date.now()) {
  vi.useFakeTimers({ toFake: ["Date"], now });
  onTestFinished(() => void vi.useRealTimers());
  return (ms) => vi.setSystemTime(Date.now() + ms);
}
