import assert from 'node:assert/strict'

/**
 * What a cache's entries should be, kept the plain way: a Map in order of use, with every deadline and
 * invalidation applied at once. A value is `{ serial, weight, lifetime }`, and no two are the same.
 */
export class EntryModel {
  now = 0
  entries = new Map()
  /** For each key, the values that have left and that the listener has yet to hear of, in order. */
  leaving = new Map()

  constructor(config) {
    this.config = config
    this.capacity = config.maxCapacity ?? Infinity
  }

  live(key) {
    const entry = this.entries.get(key)
    return entry && this.now < entry.deadline ? entry : undefined
  }

  advance(milliseconds) {
    this.now += milliseconds
    for (const [key, { deadline }] of this.entries) {
      if (this.now >= deadline + (this.config.staleIfError ?? 0)) this.remove(key)
    }
  }

  read(key) {
    const entry = this.live(key)
    if (!entry) return undefined
    if (this.config.hooks && entry.value.serial % 3 === 0) entry.hookLimit = this.now + entry.value.lifetime
    this.use(key, entry)
    this.advance(0)
    return entry.value
  }

  write(key, value, { timeToLive = this.config.timeToLive ?? Infinity, tags = [] } = {}) {
    const { hooks, weighted, staleIfError = 0 } = this.config
    const old = this.live(key)
    const entry = { value, tags, weight: weighted ? value.weight : 1, writtenAt: this.now, failures: 0 }
    entry.liveLimit = this.now + timeToLive
    entry.hookLimit = !hooks
      ? Infinity
      : old && value.serial % 2 === 0
        ? old.hookLimit
        : this.now + value.lifetime
    entry.refresh = { from: this.now, delay: this.config.refreshAfter ?? Infinity }
    this.remove(key, 'replaced')
    this.use(key, entry)
    if (entry.weight > this.capacity) this.leave(key, 'size')
    else if (entry.deadline + staleIfError <= this.now) this.leave(key, 'expired')
  }

  remove(key, cause = 'explicit') {
    if (this.entries.has(key)) this.leave(key, this.live(key) ? cause : 'expired')
  }

  removeIf(matches) {
    for (const [key, entry] of this.entries) if (matches(key, entry)) this.remove(key)
  }

  /** Starts anew, `downtime` later, with those of the saved entries that are still live. */
  restore(saved, downtime) {
    const { hooks, refreshAfter } = this.config
    this.now += downtime
    this.leaving.clear()
    this.entries = new Map(saved.filter(([, { deadline }]) => this.now < deadline))
    for (const entry of this.entries.values()) {
      // No hook can extend what was left, and `create` is asked again.
      if (hooks) entry.liveLimit = entry.deadline
      if (hooks) entry.hookLimit = this.now + entry.value.lifetime
      entry.deadline = Math.min(entry.deadline, entry.hookLimit)
      if (!refreshAfter) entry.writtenAt = this.now
      entry.refresh = { from: entry.writtenAt, delay: refreshAfter ?? Infinity }
      entry.failures = 0
    }
  }

  /** Takes one call of the listener: a departure that was due, or an eviction, which must have been needed. */
  hear(key, value, cause, { written, isExactLru }) {
    const due = this.leaving.get(key)?.shift()
    if (due) {
      if (this.leaving.get(key).length === 0) this.leaving.delete(key)
      assert.deepEqual([value, cause], [due.value, due.cause], 'the next departure of the key')
      return
    }
    const entry = this.entries.get(key)
    assert.equal(value, entry?.value, 'the evicted value')
    assert.equal(cause, this.live(key) ? 'size' : 'expired')
    if (this.config.maxMemory === undefined) {
      assert.ok(entry.weight > 0 && this.heldWeight() > this.capacity, 'an eviction that was needed')
    }
    assert.notEqual(value, written, 'the written value stays')
    if (isExactLru) assert.equal(key, [...this.entries].find(([, { weight }]) => weight > 0)[0], 'the oldest')
    this.entries.delete(key)
  }

  get weight() {
    return [...this.entries.values()].reduce((sum, { weight }) => sum + weight, 0)
  }

  /** With what is dead and not yet freed, which a write may fail to find in its batch. */
  heldWeight() {
    return [...this.leaving.values()].flat().reduce((sum, { weight }) => sum + weight, this.weight)
  }

  use(key, entry) {
    entry.deadline = Math.min(
      entry.liveLimit,
      entry.hookLimit,
      this.now + (this.config.timeToIdle ?? Infinity),
    )
    this.entries.delete(key)
    this.entries.set(key, entry)
  }

  leave(key, cause) {
    const { value, weight } = this.entries.get(key)
    this.entries.delete(key)
    this.leaving.set(key, [...(this.leaving.get(key) ?? []), { value, weight, cause }])
  }
}

/** The hooks whose effect the model repeats. */
export const hooks = {
  create: (_key, { lifetime }) => lifetime,
  read: (_key, { serial, lifetime }) => (serial % 3 === 0 ? lifetime : undefined),
  update: (_key, { serial, lifetime }, remaining) => (serial % 2 === 0 ? remaining : lifetime),
}
