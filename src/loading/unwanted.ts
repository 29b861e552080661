import { describe } from '../common/errors.js'
import type { Flights } from './flights.js'
import type { Load } from './load.js'

/** Finds the loads that nobody can use: no caller waits, and the cache does not either, or would not store them. */
export class UnwantedLoads<K, V> {
  private readonly detached: Load<K, V>[] = []

  constructor(
    private readonly flights: Flights<K, V, Load<K, V>>,
    private readonly abandon: (load: Load<K, V>, reason: unknown) => void,
  ) {}

  includes(load: Load<K, V>): boolean {
    return !load.hasCaller && (load.starter === undefined || !this.flights.mayStore(load))
  }

  /** A load was detached. Aborting it runs the user's code, so that waits until the change is complete. */
  note(load: Load<K, V>): void {
    if (load.isRefresh && this.detached.push(load) === 1) void Promise.resolve().then(() => this.abort())
  }

  /** Aborts the refreshes that were detached. If nobody calls this, it happens in a microtask. */
  abort(): void {
    if (this.detached.length === 0) return
    for (const load of this.detached.splice(0)) {
      if (load.attempt !== undefined && this.includes(load)) this.abandon(load, overtaken(load.key))
    }
  }
}

function overtaken(key: unknown): Error {
  return new DOMException(
    `The refresh of key ${describe(key)} is no longer needed: the key was written or invalidated, or its cache closed`,
    'AbortError',
  )
}
