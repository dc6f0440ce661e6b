/** A peer's address as users expect to compare it: `::ffff:10.0.0.1` is `10.0.0.1`. */
export function unmapAddress(address: string): string {
  return address.startsWith("::ffff:") && address.includes(".") ? address.slice(7) : address;
}
