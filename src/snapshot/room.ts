import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Core } from '../cache/core.js'
import { MOST_ENTRIES } from '../engine/storage/sizing.js'

/** The header's count may be false, or mostly of expired entries, so restored ones have to vouch for it. */
const MOST_SLOTS_PER_RESTORED = 16

/**
 * Grows a cache to its final size in one early step. Each ordinary step of growth copies and rehashes all
 * entries, and the last ones would stall the event loop. Tells whether the step is behind us.
 */
export async function makeRoom<K, V>(
  core: Core<K, V>,
  restored: number,
  entriesToCome: number,
): Promise<boolean> {
  const { sizing, slots } = core.engine.table
  if (slots.count === 0) return false
  const goal = Math.floor(Math.min(slots.count + entriesToCome, entriesThatFit(core), MOST_ENTRIES))
  if (goal - slots.count > restored * MOST_SLOTS_PER_RESTORED) return false
  sizing.isReserved = true
  if (goal <= slots.capacity) return true
  sizing.prepareFor(goal)
  // The cache is in use between the steps, and may call the growth off or complete it.
  while (sizing.prepared === goal && goal > slots.capacity) {
    await nextTurn()
    if (sizing.hasSteps) sizing.step()
    else if (sizing.prepared === goal) sizing.resize(goal)
    keepWithinBound(core)
  }
  return true
}

function keepWithinBound<K, V>({ engine: { bound, table } }: Core<K, V>): void {
  bound.fit(table.now())
  table.notifications?.deliver()
}

/** Lets the cache give back the slots that were not needed after all. */
export function releaseRoom<K, V>({ engine }: Core<K, V>): void {
  engine.table.sizing.isReserved = false
  engine.endWrite(engine.table.now())
}

/** Going by the entries so far. */
function entriesThatFit<K, V>({ engine, settings }: Core<K, V>): number {
  const { extras, slots, structureBytes } = engine.table
  if (settings.maxMemory === undefined) return engine.bound.limit / (slots.totalWeight / slots.count) || 0
  const payload = slots.totalWeight - slots.count * engine.slotWeight + (extras?.looseBytes ?? 0)
  // The index and the sketch grow in powers of two, which can add a quarter to what a slot costs now.
  return engine.bound.limit / (payload / slots.count + (1.25 * structureBytes) / slots.capacity)
}
