/** The lookups of one cache object, for `console.log`. */
export class HitCount {
  private hits = 0
  private lookups = 0

  /** `undefined` before the first lookup. */
  get ratio(): number | undefined {
    return this.lookups === 0 ? undefined : this.hits / this.lookups
  }

  count<T>(found: T | undefined): T | undefined {
    this.lookups++
    if (found !== undefined) this.hits++
    return found
  }
}
