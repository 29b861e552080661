import type { CacheReading, Correction } from './correction.js'
import type { Scavenge } from './growth-check.js'
import { HeapModel } from './heap-model.js'

/** The decisions for all the caches of a process. */
export class Corrections {
  private readonly model: HeapModel<Correction>

  constructor(usedBytes: number) {
    this.model = new HeapModel(usedBytes)
  }

  onMajor(liveBytes: number, readings: ReadonlyMap<Correction, CacheReading>): void {
    let writes = 0
    for (const reading of readings.values()) writes += reading.writes
    this.model.observe(liveBytes, writes, readings)
    for (const [correction, reading] of readings) correction.judge(this.model, reading, liveBytes)
    // Two trials at once could not be told apart.
    const all = [...readings.keys()]
    if (all.some((correction) => correction.isInTrial)) return
    const waiting = all.filter((correction) => correction.wantsTrial)
    waiting.sort((a, b) => a.trials - b.trials)[0]?.startTrial(this.model)
  }

  onScavenge(correction: Correction, heap: Scavenge, entries: number, writes: number): void {
    correction.onScavenge(this.model, heap, entries, writes)
  }
}
