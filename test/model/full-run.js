import assert from 'node:assert/strict'
import { readSnapshot } from 'cezve/snapshot'
import { vi } from 'vitest'
import { bytesOf, streamOf } from '../snapshot/helpers.js'
import { range, settle, watch } from '../support/helpers.js'
import { KEYS, LISTS, LOCAL_KEY } from './keys.js'
import { Run } from './run.js'

/** The most operations that one reading of a coarse clock may serve. */
const USES_PER_READING = 64

/** Adds the steps that reach the cache in other ways: `memoize`, `asMap`, a coarse clock and a snapshot. */
export class FullRun extends Run {
  async call(key, shape) {
    if (this.config.syncMemoize) return this.callSync(key, shape)
    const waiter = { method: 'memoized', options: {}, outcome: {} }
    waiter.real = watch(this.memoized.apply(() => this.newCall(waiter, [key]), this.argumentsOf(key)))
    this.waiters.push(waiter)
    this.modelLoad(key, waiter, waiter)
    await settle()
  }

  forget(key) {
    this.memoized.invalidate(...this.argumentsOf(key))
    this.onRemove(key)
  }

  mapGet(key) {
    const map = this.cache.asMap()
    assert.equal(map.has(this.wrap(key)), this.model.live(key) !== undefined)
    assert.equal(map.get(this.wrap(key)), this.model.read(key))
  }

  mapSet(key, shape, ttl) {
    const map = this.cache.asMap()
    this.written = this.newValue(shape)
    assert.equal(map.set(this.wrap(key), this.written, ttl === undefined ? undefined : { ttl }), map)
    this.onInsert(key, { timeToLive: ttl })
  }

  mapDelete(key) {
    assert.equal(this.cache.asMap().delete(this.wrap(key)), this.model.live(key) !== undefined)
    this.onRemove(key)
  }

  mapClear() {
    this.cache.asMap().clear()
    this.onClear()
  }

  mapList() {
    const map = this.cache.asMap()
    const { size } = map
    this.hear()
    const seen = []
    map.forEach((value, key) => void seen.push([this.unwrap(key), value]))
    const live = this.liveEntries().map(([key, { value }]) => [key, value])
    assert.deepEqual([size, seen.length, new Map(seen)], [live.length, live.length, new Map(live)])
  }

  /** A coarse clock may lag until one of three things has happened, and is exact after each. */
  advance(milliseconds, until) {
    const { cache, config, model } = this
    const before = new Map(this.liveEntries())
    model.advance(milliseconds)
    if (config.coarseClock === undefined) return
    if (until === 'timer') vi.advanceTimersByTime(config.coarseClock)
    else if (until === 'runPendingTasks') cache.runPendingTasks()
    else {
      for (const use of range(USES_PER_READING)) {
        const key = KEYS[use % KEYS.length]
        const value = cache.inspect(this.wrap(key))?.value
        assert.ok(value === before.get(key)?.value || value === model.live(key)?.value, 'old or new time')
      }
    }
  }

  /** Goes on with a new cache that has read the snapshot of this one. Running loads stay behind. */
  async restart(downtime) {
    const { model } = this
    const failed = []
    const bytes = await bytesOf(this.cache, { onError: (_, { key }) => failed.push(key) })
    this.hear()
    const isLost = (key) => key === LOCAL_KEY && !this.config.keyBy
    assert.deepEqual(
      failed,
      this.liveEntries()
        .map(([key]) => key)
        .filter(isLost),
    )
    const saved = this.liveEntries().filter(([key]) => !isLost(key))
    this.cache.close()

    vi.setSystemTime(Date.now() + downtime)
    model.restore(saved, downtime)
    this.start()
    if (Number.isFinite(model.capacity)) this.cache.setMaxCapacity(model.capacity)
    const restored = model.entries.size
    const result = await readSnapshot(this.cache, streamOf(bytes))
    assert.deepEqual(result, { restored, expired: saved.length - restored, superseded: 0, failed: 0 })
    this.adoptCopies()
    // The hook may have given a lifetime of 0.
    model.advance(0)
    this.check()
    // The order of use is not saved.
    if (this.isLru) for (const [key] of this.liveEntries()) this.get(key)
  }

  // The rest are not steps.

  callSync(key, shape) {
    const run = () => {
      this.written = this.newValue(shape)
      return this.written
    }
    const result = this.memoized.apply(run, this.argumentsOf(key))
    const old = this.model.read(key)
    assert.deepEqual(
      [result === (old ?? this.written), this.written === undefined],
      [true, old !== undefined],
    )
    if (old === undefined) this.onInsert(key)
  }

  argumentsOf(key) {
    return (!this.config.keyBy && LISTS.get(key)) || [this.wrap(key)]
  }

  liveEntries() {
    return [...this.model.entries].filter(([key]) => this.model.live(key))
  }

  /** The model tells values apart by identity, so it takes over each copy once it is seen to be equal. */
  adoptCopies() {
    const kept = Array.from(this.cache, ([key, value]) => [this.unwrap(key), value])
    const copies = new Map([...kept, ...this.heard])
    for (const [key, entry] of this.model.entries) {
      assert.deepEqual(copies.get(key), entry.value)
      entry.value = copies.get(key)
    }
  }
}
