import assert from 'node:assert/strict'
import { coreOf } from '../../dist/core.js'

/** Checks that a cache's slots, index, queues, weights and timers agree. It changes nothing that users see. */
export function validate(cache) {
  const { engine } = coreOf(cache)
  const { slots, eviction, expiry, notifications } = engine.table
  const used = []
  for (let slot = 1; slot <= slots.capacity; slot++) if (slots.isUsed(slot)) used.push(slot)

  assert.equal(slots.count, used.length, 'count')
  assertNear(slots.totalWeight, sumOfWeights(slots, used), 'total weight')
  assert.ok(used.length === 0 || !engine.bound.isOver(0), 'within the bound')
  assert.equal(notifications?.queue.length ?? 0, 0, 'undelivered notifications')
  validateFreeSlots(slots)
  validateIndex(engine.table, used)
  validateQueues(eviction, slots, used)
  if (expiry) validateTimers(expiry, used)
}

function sumOfWeights(slots, list) {
  return list.reduce((sum, slot) => sum + slots.weightOf(slot), 0)
}

function assertNear(actual, expected, what) {
  assert.ok(Math.abs(actual - expected) < 1e-6, `${what}: ${actual} is not ${expected}`)
}

function validateFreeSlots(slots) {
  const free = new Set()
  for (let slot = slots.firstFree; slot !== 0; slot = slots.hashOf(slot)) {
    assert.ok(!slots.isUsed(slot) && !free.has(slot) && slot < slots.frontier, 'free list')
    free.add(slot)
  }
  for (let slot = 1; slot < slots.frontier; slot++)
    assert.ok(slots.isUsed(slot) || free.has(slot), 'lost slot')
}

function validateIndex({ index, slots }, used) {
  assert.equal(index.table.places.filter(Boolean).length, used.length, 'places in the index')
  for (const [at, place] of index.table.places.entries()) {
    const distance = (at - slots.hashOf(place & index.table.mask)) & index.table.mask
    if (place !== 0) assert.equal(place >>> 30, Math.min(distance, 3), 'distance from home')
  }
  for (const slot of used)
    assert.equal(index.table.findOther(slots.hashOf(slot), slots.keyAt(slot)), slot, 'index')
}

/** The slots of one list, checking its links in both directions. */
function walk(lists, list) {
  const members = []
  for (let slot = lists.first(list); slot !== 0; slot = lists.next(slot)) {
    assert.equal(lists.previous(slot), members.at(-1) ?? 0, 'backward link')
    members.push(slot)
  }
  assert.equal(lists.last(list), members.at(-1) ?? 0, 'last link')
  return members
}

function validateQueues(eviction, slots, used) {
  const evictable = used.filter((slot) => slots.weightOf(slot) > 0)
  assert.equal(eviction.evictable, evictable.length, 'evictable entries')
  const queued = new Set()
  for (const queues of eviction.queues) {
    for (let queue = 0; queue < queues.weights.length; queue++) {
      const members = walk(queues, queue)
      assertNear(queues.weight(queue), sumOfWeights(slots, members), 'queue weight')
      for (const slot of members) {
        assert.equal(queues.queueOf(slot), queue, 'queue membership')
        queued.add(slot)
      }
    }
  }
  if (eviction.queues.length > 0) assert.deepEqual(queued, new Set(evictable), 'queued entries')
}

function validateTimers(expiry, used) {
  const { wheel } = expiry
  const reachedAt = new Map()
  for (let bucket = 0; bucket < 9 * 32; bucket++) {
    const span = 32 ** (bucket >> 5)
    const start = Math.floor(wheel.time / (span * 32)) * span * 32 + (bucket & 31) * span
    for (const slot of walk(wheel.buckets, bucket)) {
      assert.ok(start >= wheel.nextDue && start + span > wheel.time, 'bucket ahead of the wheel')
      reachedAt.set(slot, start)
    }
  }
  for (const slot of used) {
    const due = Math.max(Math.ceil(expiry.endOf(slot)), wheel.time)
    if (due < 32 ** 9) assert.ok(reachedAt.get(slot) <= due, 'timer no later than the deadline')
    reachedAt.delete(slot)
  }
  assert.equal(reachedAt.size, 0, 'timers of free slots')
}
