// The garbage collector's own figures. `v8.GCProfiler` records them even during a synchronous loop.
import { builtin, ifSupported } from '../../common/runtime.js'
import type { Scavenge } from './growth-check.js'

type V8 = typeof import('node:v8')
type Profiler = InstanceType<V8['GCProfiler']>
type Figures = ReturnType<Profiler['stop']>['statistics'][number]['afterGC']

export interface Collection extends Scavenge {
  readonly isMajor: boolean
  /** Of all that was allocated since the last major collection, the share that came while this one marked. */
  readonly markingShare: number
}

/** A record of collections. It grows by a few kilobytes with each, until it is read. */
export class CollectorLog {
  /** The heap and all external memory at the last look, garbage included. */
  usedBytes = 0
  private youngBytes = 0
  private heapBytesAfterLast = 0
  private allocatedBytes = 0
  private allocatedBeforeMarking: number | undefined = undefined

  private constructor(
    private readonly v8: V8,
    private readonly profiler: Profiler,
    private readonly observer: { disconnect(): void },
  ) {}

  /** `onCollection` is called in a later turn. Gives `undefined` where the runtime lacks the figures. */
  static open(onCollection: (isMajor: boolean) => void): CollectorLog | undefined {
    return ifSupported(() => {
      const v8 = builtin('node:v8') as V8
      const { PerformanceObserver, constants } = builtin(
        'node:perf_hooks',
      ) as typeof import('node:perf_hooks')
      const profiler = new v8.GCProfiler()
      profiler.start()
      if (!Array.isArray(profiler.stop().statistics)) return undefined
      const isMajor = (entry: object): boolean =>
        (entry as { detail?: { kind: number } }).detail?.kind === constants.NODE_PERFORMANCE_GC_MAJOR
      const observer = new PerformanceObserver((list) => onCollection(list.getEntries().some(isMajor)))
      observer.observe({ entryTypes: ['gc'] })
      profiler.start()
      return new CollectorLog(v8, profiler, observer)
    })
  }

  /** Tells whether the heap, or its young part, has shrunk since the last look, as a collection makes it do. */
  look(): boolean {
    const { usedBytes, youngBytes } = this
    const heap = this.v8.getHeapStatistics()
    this.usedBytes = heap.used_heap_size + heap.external_memory
    this.youngBytes = 0
    for (const space of this.v8.getHeapSpaceStatistics())
      if (isYoung(space.space_name)) this.youngBytes += space.space_used_size
    return this.usedBytes < usedBytes || this.youngBytes < youngBytes
  }

  /**
   * The collections since the last call. A profiler that was stopped goes on recording until it is collected
   * itself, so each call makes the next collection slower: look first.
   */
  read(): Collection[] {
    const { statistics } = this.profiler.stop()
    this.profiler.start()
    const collections: Collection[] = []
    for (const { gcType, beforeGC, afterGC } of statistics) {
      this.allocatedBytes += Math.max(beforeGC.heapStatistics.usedHeapSize - this.heapBytesAfterLast, 0)
      this.heapBytesAfterLast = afterGC.heapStatistics.usedHeapSize
      if (gcType === 'IncrementalMarking') this.allocatedBeforeMarking ??= this.allocatedBytes
      if (gcType === 'Scavenge') collections.push({ isMajor: false, markingShare: 0, ...heapOf(afterGC) })
      if (gcType === 'MarkSweepCompact')
        collections.push({ isMajor: true, markingShare: this.endMarking(), ...heapOf(afterGC) })
    }
    return collections
  }

  close(): void {
    this.profiler.stop()
    this.observer.disconnect()
  }

  private endMarking(): number {
    const { allocatedBytes, allocatedBeforeMarking = allocatedBytes } = this
    this.allocatedBytes = 0
    this.allocatedBeforeMarking = undefined
    return (allocatedBytes - allocatedBeforeMarking) / Math.max(allocatedBytes, 1)
  }
}

function isYoung(spaceName: string): boolean {
  return spaceName.startsWith('new_')
}

function heapOf({ heapStatistics, heapSpaceStatistics }: Figures): Scavenge {
  const young = heapSpaceStatistics.filter(({ spaceName }) => isYoung(spaceName))
  const youngBytes = young.reduce((sum, space) => sum + space.spaceUsedSize, 0)
  return {
    oldBytes: heapStatistics.usedHeapSize - youngBytes,
    youngBytes,
    externalBytes: heapStatistics.externalMemory,
  }
}
