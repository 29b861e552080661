import { IS_CLOSED } from '../common/closed.js'
import { checkOptions, describe, wrongType } from '../common/errors.js'
import type { Measure } from './measures.js'
import type { MetricsOptions, MetricsSource } from './source.js'

export interface Sample {
  readonly value: number
  readonly labels: Record<string, string>
}

/** Where every copy of the package finds a roster. */
export const ROSTER: unique symbol = Symbol.for('cezve.metrics.roster.1')

interface Member {
  readonly name: string
  readonly source: WeakRef<MetricsSource>
  hasFailed: boolean
}

/**
 * The caches whose metrics go to one place under one prefix. It keeps none of them alive. Other copies of the
 * package use it too, so its public members change only together with `ROSTER`.
 */
export class Roster {
  /** The measures that have been registered. A later release may know more of them than the one that came first. */
  readonly measures = new Set<string>()
  private readonly members = new Map<string, Member>()
  private readonly collected = new FinalizationRegistry<Member>((member) => this.remove(member))

  /** Returns the function that takes the source out again. A closed cache gives way to it. */
  add(name: string, source: MetricsSource): () => void {
    const holder = this.members.get(name)?.source.deref()
    if (holder !== undefined && Reflect.get(holder, IS_CLOSED) !== true) {
      throw new Error(
        `The metrics of a cache named ${describe(name)} are exported there already; give another name, or first close that cache or stop its export`,
      )
    }
    const member = { name, source: new WeakRef(source), hasFailed: false }
    this.members.set(name, member)
    this.collected.register(source, member, member)
    return () => this.remove(member)
  }

  async sample(measure: Measure): Promise<Sample[]> {
    return (
      await Promise.all(Array.from(this.members.values(), (member) => sampleOne(member, measure)))
    ).flat()
  }

  private remove(member: Member): void {
    this.collected.unregister(member)
    if (this.members.get(member.name) === member) this.members.delete(member.name)
  }
}

export function checkSource(
  source: MetricsSource,
  options: MetricsOptions,
): { name: string; prefix: string } {
  if (typeof source?.stats !== 'function')
    throw wrongType('cache', source, 'a cache, or an object with stats()')
  checkOptions('options', options, ['name', 'prefix'])
  const { name = source.policy?.().name, prefix = 'cezve' } = options
  if (typeof name !== 'string' || name === '') {
    throw wrongType('name', name, "a string that is not empty, given to the cache's builder or as an option")
  }
  if (typeof prefix !== 'string' || !/^[a-z]\w{0,99}$/i.test(prefix)) {
    throw wrongType('prefix', prefix, 'up to 100 letters, digits and underscores, starting with a letter')
  }
  return { name, prefix }
}

/** Never rejects: one broken source must not fail the scrape of a whole process. */
async function sampleOne(member: Member, { label, read }: Measure): Promise<Sample[]> {
  const source = member.source.deref()
  if (source === undefined) return []
  const cache = member.name
  try {
    const result = await read(source)
    const samples =
      label === undefined
        ? [{ value: result, labels: { cache } }]
        : Object.entries(result ?? {}).map(([part, value]) => ({ value, labels: { cache, [label]: part } }))
    return (samples as Sample[]).filter(({ value }) => Number.isFinite(value))
  } catch (cause) {
    if (!member.hasFailed) {
      const warning = new Error(`The metrics of cache ${describe(cache)} could not be read`, { cause })
      process.emitWarning(Object.assign(warning, { name: 'CezveWarning' }))
    }
    member.hasFailed = true
    return []
  }
}
