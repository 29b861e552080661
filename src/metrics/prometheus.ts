import { wrongType } from '../common/errors.js'
import { MEASURES, type Measure } from './measures.js'
import { checkSource, ROSTER, Roster, type Sample } from './roster.js'
import type { MetricsOptions, MetricsSource } from './source.js'

/** The methods of prom-client's `Registry` that cezve uses. */
export interface PrometheusRegistry {
  /** Called once for each metric, however many caches are added. */
  registerMetric(metric: never): void
  /** Used to check whether a name is taken. */
  getSingleMetric(name: string): unknown
}

/** What a registry asks of a metric. prom-client's own counters cannot be set to a total. */
class Metric {
  /** An OpenMetrics registry changes this. */
  name: string
  readonly help: string
  readonly type: Measure['type']
  /** How `AggregatorRegistry` combines a cluster's workers. */
  readonly aggregator = 'sum'
  readonly #measure: Measure
  readonly [ROSTER]: Roster

  constructor(prefix: string, measure: Measure, roster: Roster) {
    this.name = `${prefix}_${measure.prometheusName}`
    this.help = measure.help
    this.type = measure.type
    this.#measure = measure
    this[ROSTER] = roster
  }

  async get(): Promise<Pick<Metric, 'name' | 'help' | 'type' | 'aggregator'> & { values: Sample[] }> {
    const { name, help, type, aggregator } = this
    return { name, help, type, aggregator, values: await this[ROSTER].sample(this.#measure) }
  }

  /** The counts belong to the caches. */
  reset(): void {}
}

/**
 * Exports a cache's statistics through a prom-client registry. The cache is read only when the registry is
 * scraped, and the export does not keep it alive.
 *
 * @returns A function that stops the export.
 * @throws If the cache has no name, or if this registry already exports an open cache with that name.
 * @example
 * const users = Cache.builder().name('users').build()
 * exportToPrometheus(users, register)
 */
export function exportToPrometheus(
  cache: MetricsSource,
  registry: PrometheusRegistry,
  options: MetricsOptions = {},
): () => void {
  const { name, prefix } = checkSource(cache, options)
  if (typeof registry?.registerMetric !== 'function') {
    throw wrongType('registry', registry, "a prom-client Registry, such as that package's register")
  }
  return register(registry, prefix).add(name, cache)
}

/** The metrics themselves lead to their roster, so a registry that has been cleared starts afresh. */
function register(registry: PrometheusRegistry, prefix: string): Roster {
  const registered = (measure: Measure): Partial<Metric> | undefined =>
    registry.getSingleMetric(`${prefix}_${measure.prometheusName}`) as Partial<Metric> | undefined
  const roster = MEASURES.map((measure) => registered(measure)?.[ROSTER]).find(Boolean) ?? new Roster()
  const missing = MEASURES.filter(({ prometheusName }) => !roster.measures.has(prometheusName))
  const taken = missing.find((measure) => registered(measure) !== undefined)
  if (taken !== undefined)
    throw new Error(
      `The registry has another metric named ${prefix}_${taken.prometheusName}; give another prefix`,
    )
  for (const measure of missing) {
    registry.registerMetric(new Metric(prefix, measure, roster) as never)
    roster.measures.add(measure.prometheusName)
  }
  return roster
}
