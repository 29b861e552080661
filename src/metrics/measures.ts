import type { MetricsSource } from './source.js'

/** One metric, and its names in both systems. */
export interface Measure {
  readonly prometheusName: string
  readonly openTelemetryName: string
  readonly type: 'counter' | 'gauge'
  /** As OpenTelemetry writes it. */
  readonly unit: string
  readonly help: string
  /** With a label, `read` gives a number for each of its values. */
  readonly label?: string
  read(source: MetricsSource): unknown
}

export const MEASURES: readonly Measure[] = [
  count('hits', '{read}', 'Reads that found a value', 'hits'),
  count('misses', '{read}', 'Reads that found no value', 'misses'),
  count('loads', '{load}', 'Loaders that were called', 'loads'),
  count('load_failures', '{load}', 'Loads that failed or timed out', 'loadFailures'),
  count('coalesced', '{call}', 'Calls that joined a running load', 'coalesced'),
  {
    prometheusName: 'load_seconds_total',
    openTelemetryName: 'load_time',
    type: 'counter',
    unit: 's',
    help: 'Time that loaders took',
    read: async (source) => ((await source.stats()).totalLoadTime ?? Number.NaN) / 1000,
  },
  {
    prometheusName: 'saved_load_seconds',
    openTelemetryName: 'saved_load_time',
    // It falls when loads get quicker, which a counter must not.
    type: 'gauge',
    unit: 's',
    help: 'Estimate of the load time that hits have saved',
    read: async (source) => ((await source.stats()).savedLoadTime ?? Number.NaN) / 1000,
  },
  { ...count('removals', '{entry}', 'Values that left the cache, by cause', 'removals'), label: 'cause' },
  level('entries', '{entry}', 'Entries in the cache', (source) => source.entryCount?.()),
  level('weighted_size', '{weight}', 'Total weight of the entries', (source) => source.weightedSize?.()),
  level('max_capacity', '{weight}', 'Bound on the total weight', (source) => source.policy?.().maxCapacity),
  {
    ...level('memory', 'By', 'Memory that the cache retains, by part', async (source) => {
      const memory = await source.memoryStats?.()
      return { payload: memory?.payloadBytes, overhead: memory?.overheadBytes }
    }),
    label: 'part',
  },
  level(
    'memory_correction_factor',
    '1',
    'How many times their estimate the keys and values take',
    async (source) => (await source.memoryStats?.())?.correctionFactor,
  ),
  level('max_memory', 'By', 'Bound on the memory retained', (source) => source.policy?.().maxMemory),
]

function count(
  name: string,
  unit: string,
  help: string,
  field: keyof Awaited<ReturnType<MetricsSource['stats']>>,
): Measure {
  const read = async (source: MetricsSource): Promise<unknown> => (await source.stats())[field]
  return { prometheusName: `${name}_total`, openTelemetryName: name, type: 'counter', unit, help, read }
}

function level(name: string, unit: string, help: string, read: Measure['read']): Measure {
  const prometheusName = unit === 'By' ? `${name}_bytes` : name
  return { prometheusName, openTelemetryName: name, type: 'gauge', unit, help, read }
}
