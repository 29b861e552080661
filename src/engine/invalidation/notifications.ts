import { Fifo } from '../../common/fifo.js'
import { isThenable } from '../../common/values.js'
import { CAUSE_NAMES, type Cause } from '../causes.js'
import type { ErrorReporter, EvictionListener } from '../types.js'

/** A listener that writes can evict, and be called again. Such a chain may write in this many calls. */
const MOST_WRITING_CALLS = 64

interface Notification<K, V> {
  readonly key: K
  readonly value: V
  readonly cause: Cause
  /** Set when the listener itself caused the removal. */
  readonly chain: { writingCalls: number } | undefined
}

/** Removals that the listener has yet to hear of. They wait here until the cache is consistent. */
export class Notifications<K, V> {
  private readonly queue = new Fifo<Notification<K, V>>()
  private current: Notification<K, V> | undefined = undefined
  private currentHasWritten = false

  constructor(
    private readonly listener: EvictionListener<K, V>,
    private readonly report: ErrorReporter<K>,
  ) {}

  get isDelivering(): boolean {
    return this.current !== undefined
  }

  push(key: K, value: V, cause: Cause): void {
    const chain = this.current && (this.current.chain ?? { writingCalls: 0 })
    this.queue.push({ key, value, cause, chain })
  }

  /** Refuses the write that would keep a listener feeding itself for ever. */
  checkWrite(): void {
    const chain = this.current?.chain
    if (chain === undefined || this.currentHasWritten) return
    if (chain.writingCalls === MOST_WRITING_CALLS) {
      throw new RangeError(
        `evictionListener has answered ${MOST_WRITING_CALLS} removals of its own making with another write; ` +
          'this write was refused, to end the loop',
      )
    }
    chain.writingCalls++
    this.currentHasWritten = true
  }

  /** Calls the listener for all that is queued. Inside the listener it does nothing: the outer call goes on. */
  deliver(): void {
    if (this.isDelivering) return
    try {
      for (this.current = this.queue.shift(); this.current; this.current = this.queue.shift()) {
        this.currentHasWritten = false
        this.call(this.current)
      }
    } finally {
      this.current = undefined
    }
  }

  private call({ key, value, cause }: Notification<K, V>): void {
    const listener = this.listener
    try {
      const result = listener(key, value, CAUSE_NAMES[cause])
      if (isThenable(result)) this.watch(result, key)
    } catch (error) {
      this.report(error, 'listener', key)
    }
  }

  private watch(result: PromiseLike<unknown>, key: K): void {
    result.then(undefined, (error) => this.report(error, 'listener', key))
  }
}
