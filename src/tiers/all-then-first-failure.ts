/** Waits for all, and only then rejects with the first failure. */
export async function allThenFirstFailure(promises: Promise<void>[]): Promise<void> {
  for (const result of await Promise.allSettled(promises))
    if (result.status === 'rejected') throw result.reason
}
