import { wrongType } from '../common/errors.js'
import { MEASURES, type Measure } from './measures.js'
import { checkSource, Roster, Rosters, type Sample } from './roster.js'
import type { MetricsOptions, MetricsSource } from './source.js'

/** The part of prom-client's `Registry` that is used. */
export interface PrometheusRegistry {
  /** Called once for each metric, however many caches are added. */
  registerMetric(metric: never): void
  /** Tells whether a name is taken. */
  getSingleMetric(name: string): unknown
}

const rosters = new Rosters()

/** What a registry asks of a metric. prom-client's own counters cannot be set to a total. */
class Metric {
  /** An OpenMetrics registry changes this. */
  name: string
  readonly help: string
  readonly type: Measure['type']
  /** How `AggregatorRegistry` combines a cluster's workers. */
  readonly aggregator = 'sum'
  readonly #measure: Measure
  readonly #roster: Roster

  constructor(prefix: string, measure: Measure, roster: Roster) {
    this.name = `${prefix}_${measure.prometheusName}`
    this.help = measure.help
    this.type = measure.type
    this.#measure = measure
    this.#roster = roster
  }

  async get(): Promise<Pick<Metric, 'name' | 'help' | 'type' | 'aggregator'> & { values: Sample[] }> {
    const { name, help, type, aggregator } = this
    return { name, help, type, aggregator, values: await this.#roster.sample(this.#measure) }
  }

  /** The counts belong to the caches. */
  reset(): void {}
}

/**
 * Adds a cache to a prom-client registry, and returns a function that takes it out. The cache is read only
 * when the registry is scraped, and is not kept alive.
 *
 * @example
 * exportToPrometheus(Cache.builder().name('users').build(), register)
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
  // A registry that has been cleared starts afresh.
  const isRegistered = MEASURES.some(
    ({ prometheusName }) => registry.getSingleMetric(`${prefix}_${prometheusName}`) instanceof Metric,
  )
  const roster = (isRegistered ? rosters.get(registry, prefix) : undefined) ?? register(registry, prefix)
  return roster.add(name, cache)
}

function register(registry: PrometheusRegistry, prefix: string): Roster {
  const roster = new Roster()
  const metrics = MEASURES.map((measure) => new Metric(prefix, measure, roster))
  const taken = metrics.find(({ name }) => registry.getSingleMetric(name) !== undefined)
  if (taken !== undefined)
    throw new Error(`The registry has another metric named ${taken.name}; give another prefix`)
  for (const metric of metrics) registry.registerMetric(metric as never)
  return rosters.set(registry, prefix, roster)
}
