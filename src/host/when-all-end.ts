/** Like `Promise.all`, but a failure is thrown only once the rest of the work has ended too. */
export async function whenAllEnd<const T extends readonly unknown[]>(
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
