// The garbage collector's own figures. `v8.GCProfiler` records them even during a synchronous loop.
import { builtin, ifSupported } from '../../common/runtime.js'
import type { Scavenge } from './growth-check.js'

type V8 = typeof import('node:v8')
type Figures = ReturnType<InstanceType<V8['GCProfiler']>['stop']>['statistics'][number]['afterGC']

/** `'marking'` is the start of a major collection, which goes on beside the program until `'major'`. */
export interface Collection extends Scavenge {
  readonly kind: 'scavenge' | 'marking' | 'major'
}

const KINDS: Record<string, Collection['kind'] | undefined> = {
  Scavenge: 'scavenge',
  IncrementalMarking: 'marking',
  MarkSweepCompact: 'major',
}

/** A record of collections. It grows by a few kilobytes with each, until it is read. */
export class CollectorLog {
  private constructor(
    private readonly v8: V8,
    private readonly profiler: InstanceType<V8['GCProfiler']>,
    private readonly observer: { disconnect(): void },
  ) {}

  /** `onCollection` is called in a later turn. Gives `undefined` where the runtime lacks the figures. */
  static open(onCollection: () => void): CollectorLog | undefined {
    return ifSupported(() => {
      const v8 = builtin('node:v8') as V8
      const { PerformanceObserver } = builtin('node:perf_hooks') as typeof import('node:perf_hooks')
      const profiler = new v8.GCProfiler()
      profiler.start()
      if (!Array.isArray(profiler.stop().statistics)) return undefined
      const observer = new PerformanceObserver(onCollection)
      observer.observe({ entryTypes: ['gc'] })
      profiler.start()
      return new CollectorLog(v8, profiler, observer)
    })
  }

  /** The heap and all external memory now, garbage included. */
  get usedBytes(): number {
    const heap = this.v8.getHeapStatistics()
    return heap.used_heap_size + heap.external_memory
  }

  /** The collections since the last call. */
  read(): Collection[] {
    const { statistics } = this.profiler.stop()
    this.profiler.start()
    return statistics.flatMap(({ gcType, afterGC }) => {
      const kind = KINDS[gcType]
      return kind === undefined ? [] : [{ kind, ...heapOf(afterGC) }]
    })
  }

  close(): void {
    this.profiler.stop()
    this.observer.disconnect()
  }
}

function heapOf({ heapStatistics, heapSpaceStatistics }: Figures): Scavenge {
  const young = heapSpaceStatistics.filter(({ spaceName }) => spaceName.startsWith('new_'))
  const youngBytes = young.reduce((sum, space) => sum + space.spaceUsedSize, 0)
  return {
    oldBytes: heapStatistics.usedHeapSize - youngBytes,
    youngBytes,
    externalBytes: heapStatistics.externalMemory,
  }
}
