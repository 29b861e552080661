/** Work that is done in short parts, between which the cache is in use. It may be dropped after any of them. */
export type Steps<Result = void> = Generator<void, Result>

/** Does all that is left of the work at once. */
export function finish(steps: Steps | undefined): void {
  if (steps !== undefined) while (!steps.next().done);
}
