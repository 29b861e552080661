import { ifSupported } from '../common/runtime.js'

/** The second argument of a loader. */
export interface LoadContext<Previous = unknown> {
  /** Aborts when nobody can use the result any more, or when the load times out. Pass it on to `fetch`. */
  readonly signal: AbortSignal
  /**
   * The value that this load replaces, during a refresh or after expiry while the cache still has it.
   * Otherwise it is `undefined`, as it always is after an invalidation. `{ ...context }` does not copy it.
   */
  readonly previous?: Previous | undefined
}

/** A function that fetches the value for a key. `Previous` is the type of `context.previous`. */
export type Loader<K, V, Previous = unknown> = (key: K, context: LoadContext<Previous>) => V | PromiseLike<V>

export type SyncLoader<K, V> = (key: K, context: LoadContext<V>) => V

/** What lies behind a loader's context. Its methods are static, so that a loader sees nothing but `signal`. */
class Context {
  signal: AbortSignal | undefined = undefined
  #controller: AbortController | undefined
  #end: { readonly reason: unknown } | undefined

  static makeSignal(context: Context): void {
    if (context.#controller !== undefined) return
    context.#controller = new AbortController()
    context.signal = context.#controller.signal
    Context.abortIfEnded(context)
  }

  static end(context: Context, reason: unknown): void {
    context.#end ??= { reason }
  }

  static endOf(context: Context): { readonly reason: unknown } | undefined {
    return context.#end
  }

  static abortIfEnded(context: Context): void {
    if (context.#end !== undefined) context.#controller?.abort(context.#end.reason)
  }
}

/**
 * A signal costs more than all the rest of a load, so it is made when it is first looked at. It has to be an
 * own property, for `fetch(url, { ...context })`, and a proxy is made far faster than an own getter is.
 */
const SIGNAL_ON_DEMAND: ProxyHandler<Context> = {
  get(context, name) {
    if (name === 'signal') Context.makeSignal(context)
    return Reflect.get(context, name)
  },
  getOwnPropertyDescriptor(context, name) {
    if (name === 'signal') Context.makeSignal(context)
    return Reflect.getOwnPropertyDescriptor(context, name)
  },
}

/**
 * Sets `context.previous`. It is not enumerable, as loaders pass their context on as options, to functions
 * that refuse names they do not know.
 */
export function setPrevious(context: LoadContext, value: unknown): void {
  Reflect.defineProperty(context, 'previous', { value, configurable: true })
}

/** One run of a loader. */
export class Attempt {
  private readonly state = new Context()
  readonly context = new Proxy(this.state, SIGNAL_ON_DEMAND) as LoadContext<never>
  /** The loads that still want the outcome: one, or more for a bulk loader. */
  private wanted = 0
  private isReported = false

  /** A stand-in only passes on the result of a loader that is called elsewhere, and traced there. */
  constructor(readonly isStandIn = false) {}

  want(): void {
    this.wanted++
  }

  /** One load no longer wants the outcome. With the last, the signal aborts. */
  giveUp(reason: unknown): void {
    if (--this.wanted > 0) return
    Context.end(this.state, reason)
    this.abortIfGivenUp()
  }

  /** workerd refuses this in any request but the loader's, which then tries again. */
  abortIfGivenUp(): void {
    ifSupported(() => Context.abortIfEnded(this.state))
  }

  /** Notes that its failure is being reported, and tells whether it was not before. */
  markReported(): boolean {
    const wasReported = this.isReported
    this.isReported = true
    return !wasReported
  }

  /** Whether no load wants the outcome, and an error is more than the echo of the abort that followed. */
  isUnwantedNews(error: unknown): boolean {
    const end = Context.endOf(this.state)
    return end !== undefined && !ifSupported(() => isEcho(error, end.reason))
  }
}

const MOST_CAUSES = 8
const ABORT_NAMES: unknown[] = ['AbortError', 'CanceledError']

/** Libraries wrap the reason, or throw an abort error of their own. No class is asked for, as realms differ. */
function isEcho(error: unknown, reason: unknown): boolean {
  let link = error as Error | undefined
  for (let causes = 0; causes < MOST_CAUSES; causes++) {
    if (link === reason || ABORT_NAMES.includes(link?.name)) return true
    link = link?.cause as Error | undefined
    if (link === undefined) break
  }
  return false
}
