import { checkOptions, wrongNumber } from '../../common/errors.js'
import { mix, randomSeed } from '../../common/hash.js'
import type { Slot } from '../../common/slot.js'
import { finish } from '../../common/steps.js'
import { builtIn, type EvictionPolicy, type Policy } from '../policy.js'
import { SlotArray } from '../slot-array.js'

class Random implements Policy {
  private readonly slots = new SlotArray()

  constructor(private draws: number) {}

  get byteLength(): number {
    return this.slots.byteLength
  }

  onInsert(slot: Slot): void {
    this.slots.push(slot)
  }

  onRemove(slot: Slot): void {
    this.slots.remove(slot)
  }

  evict(): Slot {
    this.draws = (this.draws + 1) | 0
    const slot = this.slots.at(Math.floor(((mix(this.draws) >>> 0) / 2 ** 32) * this.slots.length))
    this.slots.remove(slot)
    return slot
  }

  onResize(length: number): void {
    finish(this.slots.resize(length))
  }

  onMove(from: Slot, to: Slot): void {
    this.slots.move(from, to)
  }
}

/** Evicts an entry at random. */
export function random(
  options: {
    /** A whole number that makes the evictions repeatable. Random by default. */
    readonly seed?: number | undefined
  } = {},
): EvictionPolicy {
  checkOptions("random's options", options, ['seed'])
  const { seed } = options
  if (seed !== undefined && !Number.isSafeInteger(seed)) throw wrongNumber('seed', seed, 'a whole number')
  return builtIn('random', () => new Random(mix(seed ?? randomSeed())))
}
