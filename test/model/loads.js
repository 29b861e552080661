const SHARES_FAILURE = ['tryGetWith', 'getAllWith', 'memoized', 'refresh']
const ACCEPTS_NOTHING = ['optionallyGetWith', 'getAllWith', 'memoized']

/**
 * What loads should do. A waiter is `{ method, options, outcome }`, and its outcome stays `{}` until it
 * settles. A running load waits for the test to settle its leader's loader.
 */
export class LoadModel {
  owners = new Map()
  running = new Set()
  /** The values that were not stored, with the calls that are to pass them on. */
  unstored = new Set()

  constructor(entries) {
    this.entries = entries
  }

  wait(key, waiter, replaces) {
    const tags = waiter.options.tags ?? []
    const owner = this.owners.get(key)
    const isSafe =
      owner?.predicates.length === 0 && !(owner.hasMissedTag && tags.some((tag) => !owner.tags.has(tag)))
    const load = isSafe
      ? owner
      : { key, leader: waiter, waiters: [], tags: new Set(), predicates: [], failures: 0, replaces }
    if (owner && !isSafe && tags.every((tag) => owner.tags.has(tag))) load.elder = owner.elder ?? owner
    for (const tag of tags) load.tags.add(tag)
    load.waiters.push(waiter)
    this.owners.set(key, load)
    this.running.add(load)
  }

  abort(waiter) {
    for (const load of this.running) {
      this.settle(load, (each) => each === waiter && { error: 'aborted' })
      if (load.waiters.length === 0) this.end(load)
    }
  }

  succeed(load, value) {
    const isInvalidated = load.predicates.some((matches) => matches(load.key, value))
    const isStored = this.end(load) && !isInvalidated
    if (isStored) {
      this.entries.write(load.key, value, {
        timeToLive: load.leader.options.timeToLive,
        tags: [...load.tags],
      })
    }
    const callers = load.waiters.filter(({ method }) => method !== 'refresh').map(({ caller }) => caller)
    if (!isStored) this.unstored.add({ key: load.key, value, callers })
    this.settle(load, () => ({ value }))
  }

  /** Takes out the values that no caller gets. A bulk call loses all of its values when one key fails. */
  takeLost() {
    const hasFailed = ({ parts = new Map() }) => [...parts.values()].some(({ outcome }) => outcome.error)
    const lost = [...this.unstored].filter(({ callers }) => callers.every(hasFailed))
    for (const each of lost) this.unstored.delete(each)
    return lost
  }

  findNothing(load) {
    const accepts = (waiter) => ACCEPTS_NOTHING.includes(waiter.onBehalfOf ?? waiter.method)
    const isAccepted = accepts(load.leader)
    if (isAccepted && this.owners.get(load.key) === load) {
      const { refreshAfter, staleIfError } = this.entries.config
      if (refreshAfter || staleIfError) this.entries.remove(load.key)
    }
    this.settle(load, (waiter) =>
      accepts(waiter) ? { value: undefined } : !isAccepted && { error: 'nothing' },
    )
    this.handOver(load)
  }

  fail(load) {
    const isLast = ++load.failures === 3
    const stale = this.entries.config.staleIfError && this.entries.entries.get(load.key)?.value
    this.settle(load, (waiter) => {
      if (!isLast && waiter !== load.leader && !SHARES_FAILURE.includes(waiter.method)) return false
      return stale && waiter.method !== 'refresh' ? { value: stale } : { error: 'failed' }
    })
    this.handOver(load)
  }

  /** The loads that may still store. */
  get eligible() {
    return [...this.owners.values()].flatMap((owner) => (owner.elder ? [owner.elder, owner] : owner))
  }

  onPredicate(matches) {
    for (const load of this.eligible) {
      if (load.replaces && matches(load.key, load.replaces)) this.release(load)
      load.predicates.push(matches)
    }
  }

  onTag(tag) {
    for (const load of this.eligible) {
      if (load.tags.has(tag)) this.release(load)
      else load.hasMissedTag = true
    }
  }

  settle(load, outcomeOf) {
    load.waiters = load.waiters.filter((waiter) => {
      const outcome = outcomeOf(waiter)
      if (outcome) waiter.outcome = outcome
      if (outcome?.error && waiter.method === 'refresh') this.backOff(load)
      return !outcome
    })
  }

  backOff({ key, replaces }) {
    const { entries, now, config } = this.entries
    const entry = entries.get(key)
    if (entry?.value !== replaces) return
    entry.refresh = { from: now, delay: Math.min(config.refreshAfter * 2 ** entry.failures++, 60_000) }
  }

  handOver(load) {
    if (load.waiters.length === 0) this.end(load)
    else load.leader = load.waiters[0]
  }

  /** Tells whether the load may still store. */
  end(load) {
    this.running.delete(load)
    return this.release(load)
  }

  release(load) {
    const owner = this.owners.get(load.key)
    return owner === load ? this.owners.delete(load.key) : owner?.elder === load && delete owner.elder
  }
}
