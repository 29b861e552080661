import assert from 'node:assert/strict'
import { Cache, memoize } from 'cezve'
import { range, settle, watch } from '../support/helpers.js'
import { validate } from '../support/validate.js'
import { EntryModel, hooks } from './entries.js'
import { KEYS } from './keys.js'
import { LoadModel } from './loads.js'

const PLAIN_SETTINGS = [
  'maxCapacity',
  'maxMemory',
  'timeToLive',
  'timeToIdle',
  'refreshAfter',
  'staleIfError',
  'jitter',
  'coarseClock',
]

function callThis() {
  return this()
}

async function awaitThis() {
  return this()
}

/** A real cache and its model, side by side. A step is a method that does the same to both. */
export class Run {
  serial = 0

  constructor(policy, config) {
    this.policy = policy
    this.config = config
    this.isLru = policy.name === 'lru'
    this.model = new EntryModel(config)
    this.wrap = config.keyBy ? (key) => ({ key }) : (key) => key
    this.unwrap = config.keyBy ? ({ key }) => key : (key) => key
    this.start()
  }

  /** Builds the cache. It is that of a memoized function, which runs whatever it is given as `this`. */
  start() {
    const { config, policy } = this
    const heard = []
    // `calls` are the real cache's loader calls that are not settled: `{ waiter, keys, resolve, reject }`.
    Object.assign(this, { heard, calls: [], waiters: [], bulks: [], loads: new LoadModel(this.model) })
    const builder = Cache.builder()
      .evictionPolicy(policy)
      .clock(() => this.model.now)
      .onError((error, { source }) => {
        if (source !== 'loader' && source !== 'refresh') heard.push([error])
      })
      .evictionListener((key, value, cause) => heard.push([this.unwrap(key), value, cause]))
    for (const name of PLAIN_SETTINGS) if (name in config) builder[name](config[name])
    if (config.weighted) builder.weigher((_key, { weight }) => weight)
    if (config.hooks) builder.expireAfter(hooks)
    if (config.keyBy) builder.keyBy(this.unwrap)
    this.memoized = memoize(config.syncMemoize ? callThis : awaitThis, builder)
    this.cache = this.memoized.cache
  }

  async step(name, args) {
    this.written = undefined
    this.isOneWrite = true
    await this[name](...args)
    this.check()
  }

  get(key) {
    assert.equal(this.cache.get(this.wrap(key)), this.model.read(key))
  }

  insert(key, shape, options) {
    this.written = this.newValue(shape)
    this.cache.insert(this.wrap(key), this.written, options)
    this.onInsert(key, options)
  }

  /** Enough entries that sweeps take several batches, and that the slots are compacted afterwards. */
  flood(shape, options) {
    for (const key of range(300, 100)) {
      this.insert(key, shape, options)
      this.adoptJitter()
      this.hear()
    }
  }

  remove(key) {
    assert.equal(this.cache.remove(this.wrap(key)), this.model.live(key)?.value)
    this.onRemove(key)
  }

  invalidateAll() {
    this.cache.invalidateAll()
    this.onClear()
  }

  invalidateIf(modulus) {
    const matches = (key, { serial }) => key === 'a' || serial % modulus !== 0
    this.cache.invalidateEntriesIf((key, value) => matches(this.unwrap(key), value))
    this.loads.onPredicate(matches)
    this.model.removeIf((key, { value }) => matches(key, value))
  }

  invalidateTag(tag) {
    this.cache.invalidateTag(tag)
    this.loads.onTag(tag)
    this.model.removeIf((_key, { tags }) => tags.includes(tag))
  }

  resize(share) {
    const { maxCapacity = 20, maxMemory } = this.config
    if (maxMemory !== undefined) return this.cache.setMaxMemory(maxMemory * (1 + share))
    this.model.capacity = Math.round(maxCapacity * share)
    this.cache.setMaxCapacity(this.model.capacity)
  }

  runPendingTasks() {
    const { cache, model } = this
    cache.runPendingTasks()
    this.hear()
    assert.deepEqual([...model.leaving.values()].flat(), [], 'departures that were never reported')
    assert.equal(cache.entryCount(), model.entries.size)
    if (this.config.maxMemory === undefined) assert.equal(cache.weightedSize(), model.weight)
    const live = [...model.entries.keys()].filter((key) => model.live(key))
    const iterated = [...cache.keys()].map(this.unwrap)
    assert.deepEqual([iterated.length, new Set(iterated)], [live.length, new Set(live)])
  }

  async load(method, key, options) {
    const waiter = { method, options, outcome: {}, controller: new AbortController() }
    const loader = (given) => this.newCall(waiter, [this.unwrap(given)])
    waiter.real = watch(
      this.cache[method](this.wrap(key), loader, { ...options, signal: waiter.controller.signal }),
    )
    this.waiters.push(waiter)
    this.modelLoad(key, waiter, waiter)
    await settle()
  }

  async loadAll(keys, options) {
    const bulk = { method: 'getAllWith', options, parts: new Map() }
    const loader = (given) => this.newCall(bulk, given.map(this.unwrap))
    bulk.real = watch(this.cache.getAllWith(keys.map(this.wrap), loader, options))
    this.bulks.push(bulk)
    for (const key of new Set(keys)) {
      bulk.parts.set(key, { method: 'getAllWith', options, outcome: {} })
      this.modelLoad(key, bulk.parts.get(key), bulk)
    }
    await settle()
  }

  async abort(pick) {
    const waiter = this.waiters[pick % this.waiters.length]
    if (!waiter?.controller) return
    waiter.controller.abort('aborted')
    this.loads.abort(waiter)
    await settle()
  }

  async finish(pick, outcome, shape) {
    const [call] = this.calls.splice(pick % this.calls.length, 1)
    if (!call) return
    const values = new Map(
      call.keys.map((key) => [key, outcome === 'value' ? this.newValue(shape) : undefined]),
    )
    const isBulk = call.waiter.method === 'getAllWith'
    this.isOneWrite = call.keys.length === 1
    if (this.isOneWrite) this.written = values.get(call.keys[0])
    if (outcome === 'failure') call.reject('failed')
    else
      call.resolve(
        isBulk ? new Map([...values].map(([key, value]) => [this.wrap(key), value])) : this.written,
      )
    await settle()
    for (const [key, value] of values) {
      const load = [...this.loads.running].find(
        (each) => each.key === key && each.leader.caller === call.waiter,
      )
      if (!load) this.expectDiscarded(key, value)
      else if (outcome === 'failure') this.loads.fail(load)
      else if (value) this.succeed(load, value)
      else this.loads.findNothing(load)
    }
  }

  // The rest are not steps.

  onInsert(key, options) {
    this.loads.owners.delete(key)
    this.model.write(key, this.written, options)
  }

  onRemove(key) {
    this.loads.owners.delete(key)
    this.model.remove(key)
  }

  onClear() {
    this.loads.owners.clear()
    this.model.removeIf(() => true)
  }

  succeed(load, value) {
    // In a bulk load, the write of one key can evict the old value of a later one.
    const old = this.model.entries.get(load.key)?.value
    const heard = this.heard.find(([, gone]) => gone === old)
    if (old && heard?.[2] === 'size') {
      this.heard.splice(this.heard.indexOf(heard), 1)
      this.model.entries.delete(load.key)
    }
    this.loads.succeed(load, value)
  }

  /** The listener hears of a loaded value that neither the cache nor a caller got. */
  expectDiscarded(key, value) {
    if (!value) return
    const at = this.heard.findIndex(([, gone]) => gone === value)
    assert.deepEqual(this.heard.splice(at, 1), [[key, value, 'explicit']])
  }

  newValue(shape) {
    const ballast = this.config.maxMemory === undefined ? '' : '.'.repeat(shape.weight * 400)
    return { ...shape, serial: ++this.serial, ballast }
  }

  newCall(waiter, keys) {
    return new Promise((resolve, reject) => this.calls.push({ waiter, keys, resolve, reject }))
  }

  hasCall(caller, key) {
    return this.calls.some((call) => call.waiter === caller && call.keys.includes(key))
  }

  modelLoad(key, waiter, caller) {
    waiter.caller = caller
    const value = this.model.read(key)
    if (!value) return this.loads.wait(key, waiter)
    waiter.outcome = { value }
    if (!this.config.refreshAfter) return
    const entry = this.model.entries.get(key)
    const waited = (this.model.now - entry.refresh.from) / entry.refresh.delay
    // A refresh may come up to a tenth early.
    const isDue = !this.loads.owners.has(key) && (waited >= 1 || (waited >= 0.9 && this.hasCall(caller, key)))
    assert.equal(this.hasCall(caller, key), isDue, 'a refresh')
    const options = { ...waiter.options, tags: [...entry.tags, ...(waiter.options.tags ?? [])] }
    if (isDue) this.loads.wait(key, { method: 'refresh', onBehalfOf: waiter.method, options, caller }, value)
  }

  hear() {
    for (const { key, value } of this.loads.takeLost()) this.expectDiscarded(key, value)
    const isSimple = this.isOneWrite && this.config.maxMemory === undefined
    for (const [key, value, cause] of this.heard.splice(0)) {
      assert.ok(value, key)
      this.model.hear(key, value, cause, { written: this.written, isExactLru: this.isLru && isSimple })
    }
  }

  /** Takes over the random part of the lifetimes that were just given, once it is seen to be in range. */
  adoptJitter() {
    if (!this.config.jitter) return
    for (const [key, entry] of this.model.entries) {
      const remaining = !entry.isJittered && this.cache.inspect(this.wrap(key))?.remainingLifetime
      if (!remaining) continue
      const nominal = entry.deadline - this.model.now
      assert.ok(remaining <= nominal && remaining >= nominal * (1 - this.config.jitter), 'jitter')
      Object.assign(entry, {
        isJittered: true,
        liveLimit: this.model.now + remaining,
        deadline: this.model.now + remaining,
      })
    }
  }

  check() {
    const { cache, model } = this
    this.adoptJitter()
    this.hear()
    validate(cache)
    assert.ok(model.weight <= model.capacity, 'within the bound')
    for (const key of KEYS) {
      const entry = model.live(key)
      const info = cache.inspect(this.wrap(key))
      assert.equal(info?.value, entry?.value)
      if (!entry) continue
      assert.deepEqual(new Set(info.tags), new Set(entry.tags))
      assert.equal(info.remainingLifetime.toFixed(6), (entry.deadline - model.now).toFixed(6))
      if (info.age !== undefined) assert.equal(info.age, model.now - entry.writtenAt)
    }
    this.checkLoads()
  }

  checkLoads() {
    const named = ({ error, ...rest }) =>
      error ? { error: error instanceof TypeError ? 'nothing' : error } : rest
    for (const { key, leader } of this.loads.running)
      assert.ok(this.hasCall(leader.caller, key), 'a loader call')
    for (const { waiter, keys } of this.calls) {
      const isLed = (key) =>
        [...this.loads.running].some((load) => load.key === key && load.leader.caller === waiter)
      assert.ok(keys.every(isLed) || waiter.controller?.signal.aborted, 'a loader call too many')
    }
    for (const { real, outcome } of this.waiters) assert.deepEqual(named(real), outcome)
    for (const { real, parts } of this.bulks) {
      const outcomes = [...parts].map(([key, { outcome }]) => ({ key, ...outcome }))
      if (outcomes.some(({ error }) => error)) assert.ok(real.error)
      else if (outcomes.some((outcome) => !('value' in outcome))) assert.deepEqual(real, {})
      else {
        const given = [...real.value].map(([key, value]) => [this.unwrap(key), value])
        assert.deepEqual(
          [...new Map(given)],
          outcomes.filter(({ value }) => value).map(({ key, value }) => [key, value]),
        )
      }
    }
  }
}
