import { wrongType } from '../common/errors.js'
import { MEASURES } from './measures.js'
import { checkSource, ROSTER, Roster } from './roster.js'
import type { MetricsOptions, MetricsSource } from './source.js'

/** The method of an OpenTelemetry `Observable` that cezve uses. */
interface Observable {
  /** Gets the function that reads the caches at each collection. */
  addCallback(
    callback: (result: { observe(value: number, attributes: Record<string, string>): void }) => Promise<void>,
  ): void
}

/** The methods of an OpenTelemetry `Meter` that cezve uses. */
export interface OpenTelemetryMeter {
  /** Called once for each count, such as hits. */
  createObservableCounter(name: string, options: { description: string; unit: string }): Observable
  /** Called once for each level, such as entries. */
  createObservableGauge(name: string, options: { description: string; unit: string }): Observable
}

/**
 * Exports a cache's statistics through an OpenTelemetry meter. The cache is read only when metrics are
 * collected, and the export does not keep it alive.
 *
 * @returns A function that stops the export.
 * @throws If the cache has no name, or if this meter already exports an open cache with that name.
 * @example
 * const users = Cache.builder().name('users').build()
 * exportToOpenTelemetry(users, metrics.getMeter('my-service'))
 */
export function exportToOpenTelemetry(
  cache: MetricsSource,
  meter: OpenTelemetryMeter,
  options: MetricsOptions = {},
): () => void {
  const { name, prefix } = checkSource(cache, options)
  if (typeof meter?.createObservableCounter !== 'function') {
    throw wrongType('meter', meter, 'an OpenTelemetry Meter, such as metrics.getMeter(name)')
  }
  return register(meter, prefix).add(name, cache)
}

function register(meter: OpenTelemetryMeter, prefix: string): Roster {
  const roster = rosterOf(meter, prefix)
  for (const measure of MEASURES) {
    if (roster.measures.has(measure.openTelemetryName)) continue
    const create = measure.type === 'counter' ? 'createObservableCounter' : 'createObservableGauge'
    const options = { description: measure.help, unit: measure.unit }
    meter[create](`${prefix}.${measure.openTelemetryName}`, options).addCallback(async (result) => {
      for (const { value, labels } of await roster.sample(measure)) result.observe(value, labels)
    })
    roster.measures.add(measure.openTelemetryName)
  }
  return roster
}

/** A meter cannot be asked for its instruments, so the copies of the package meet on the global object. */
function rosterOf(meter: OpenTelemetryMeter, prefix: string): Roster {
  const shared = globalThis as { [ROSTER]?: WeakMap<object, Map<string, Roster>> }
  shared[ROSTER] ??= new WeakMap()
  const byPrefix = shared[ROSTER].get(meter) ?? new Map<string, Roster>()
  const roster = byPrefix.get(prefix) ?? new Roster()
  shared[ROSTER].set(meter, byPrefix.set(prefix, roster))
  return roster
}
