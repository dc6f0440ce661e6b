/** For a promise that a client can make reject: that must not end the process before the handler awaits it. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}
