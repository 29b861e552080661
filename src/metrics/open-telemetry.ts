import { wrongType } from '../common/errors.js'
import { MEASURES } from './measures.js'
import { checkSource, Roster, Rosters } from './roster.js'
import type { MetricsOptions, MetricsSource } from './source.js'

/** The part of an OpenTelemetry `Observable` that is used. */
interface Observable {
  /** Gets the function that reads the caches at each collection. */
  addCallback(
    callback: (result: { observe(value: number, attributes: Record<string, string>): void }) => Promise<void>,
  ): void
}

/** The part of an OpenTelemetry `Meter` that is used. */
export interface OpenTelemetryMeter {
  /** Called once for each count, such as hits. */
  createObservableCounter(name: string, options: { description: string; unit: string }): Observable
  /** Called once for each level, such as entries. */
  createObservableGauge(name: string, options: { description: string; unit: string }): Observable
}

const rosters = new Rosters()

/**
 * Adds a cache to an OpenTelemetry meter, and returns a function that takes it out. The cache is read only
 * when metrics are collected, and is not kept alive.
 *
 * @example
 * exportToOpenTelemetry(Cache.builder().name('users').build(), metrics.getMeter('my-service'))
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
  return (rosters.get(meter, prefix) ?? register(meter, prefix)).add(name, cache)
}

function register(meter: OpenTelemetryMeter, prefix: string): Roster {
  const roster = new Roster()
  for (const measure of MEASURES) {
    const create = measure.type === 'counter' ? 'createObservableCounter' : 'createObservableGauge'
    const options = { description: measure.help, unit: measure.unit }
    meter[create](`${prefix}.${measure.openTelemetryName}`, options).addCallback(async (result) => {
      for (const { value, labels } of await roster.sample(measure)) result.observe(value, labels)
    })
  }
  return rosters.set(meter, prefix, roster)
}
