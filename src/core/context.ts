/** Things with a lifetime. */
export class Context {
  parent: Context | undefined;

  constructor(parent?: Context) {
    this.parent = parent;
  }

  async close(_options: { timeoutMs?: number; error?: unknown } = {}): Promise<void> {}
}
