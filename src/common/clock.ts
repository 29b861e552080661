import { wrongNumber } from './errors.js'
import { builtin } from './runtime.js'

/**
 * A cache's time, in milliseconds since its first reading. It never runs backwards: when the source
 * steps back (a wall clock, or fake timers being installed), time carries on from where it was.
 */
export class Clock {
  /** Whether timers and this clock run at the same pace, so that a timer can be set for a deadline. */
  readonly keepsRealTime: boolean
  private readonly source: (() => number) | undefined
  private lastPerformance: unknown = undefined
  // A whole number, so that a source that counts whole milliseconds meets deadlines exactly.
  private offset = 0
  private lastReading = Number.POSITIVE_INFINITY

  constructor(source: (() => number) | undefined) {
    this.source = source
    this.keepsRealTime = source === undefined
  }

  now(): number {
    return this.exactNow()
  }

  exactNow(): number {
    const source = this.source
    const reading = source === undefined ? this.readPerformance() : source()
    if (!Number.isFinite(reading))
      throw wrongNumber("clock's result", reading, 'a finite number of milliseconds')
    if (reading < this.lastReading) this.rebase(reading)
    this.lastReading = reading
    return reading + this.offset
  }

  /** Makes the next reading exact, for a clock that may lag. */
  catchUp(): void {}

  /** Looks `performance` up each time, so that fake timers installed later are followed. */
  private readPerformance(): number {
    const current = performance
    const reading = current.now()
    if (current !== this.lastPerformance) {
      // A fake starts at 0, so what it reads has passed since it was installed.
      this.rebase(this.lastPerformance === undefined || isReal(current) ? reading : 0)
      this.lastPerformance = current
    }
    return reading
  }

  private rebase(reading: number): void {
    const isFirst = this.lastReading === Number.POSITIVE_INFINITY
    this.offset += Math.ceil((isFirst ? 0 : this.lastReading) - reading)
    this.lastReading = reading
  }
}

/** The module is slow to load, and only tests come here. */
function isReal(candidate: unknown): boolean {
  return candidate === builtin('node:perf_hooks')?.performance
}
