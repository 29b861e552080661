import { describe } from '../common/errors.js'
import type { SnapshotOptions } from './options.js'

/** The entries that one call leaves out because of an error. */
export class Failures<K> {
  count = 0
  private first: unknown

  constructor(
    private readonly onError: SnapshotOptions<K, unknown>['onError'],
    private readonly cacheName: string | undefined,
  ) {}

  add(error: unknown, key: K | undefined): void {
    if (this.count++ === 0) this.first = error
    this.onError?.(error, { source: 'snapshot', key, name: this.cacheName })
  }

  /** Warns once, if nobody was listening. Keys and values are often secrets, so only `cause` may show one. */
  warn(verb: 'written' | 'restored'): void {
    if (this.count === 0 || this.onError !== undefined) return
    const cache = this.cacheName === undefined ? 'a cache' : `cache ${describe(this.cacheName)}`
    const message =
      `${this.count} of the entries for a snapshot of ${cache} could not be ${verb}. ` +
      'Pass onError to learn which and why, and a codec for values that need one.'
    const warning = new Error(message, { cause: this.first })
    process.emitWarning(Object.assign(warning, { name: 'CezveWarning', code: 'CEZVE_SNAPSHOT_ENTRIES' }))
  }
}
