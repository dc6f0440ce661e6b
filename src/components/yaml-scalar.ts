import type { Scalar } from "yaml";

/** An id or a key of many digits would be rounded as a number, so it stays text. */
export function keepDigits(scalar: Scalar): void {
  const { value, source = "" } = scalar;
  if (typeof value === "number" && /^[-+]?\d+$/.test(source) && !Number.isSafeInteger(value))
    scalar.value = source;
}
