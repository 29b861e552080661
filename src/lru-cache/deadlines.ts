import { type Item, NO_PLACE } from './item.js'

/**
 * Finds a stale item, with a binary heap of deadlines. A policy that keeps popular entries would also keep
 * the stale ones among them, in place of fresh ones, and could hit less often than LRU.
 */
export class Deadlines<K, V> {
  private readonly items: Item<K, V>[] = []
  /** May be too early, as a read that renews an item leaves the heap alone. */
  private readonly times: number[] = []

  get isEmpty(): boolean {
    return this.items.length === 0
  }

  add(item: Item<K, V>): void {
    if (item.ttl !== 0) this.settle(item, item.start + item.ttl, this.items.length)
  }

  remove({ place }: Item<K, V>): void {
    if (place === NO_PLACE) return
    const last = this.items.pop() as Item<K, V>
    const time = this.times.pop() as number
    if (place < this.items.length) this.settle(last, time, place)
  }

  /** Gives up after a few renewed items, so that no write has to put all of them in order. */
  findStale(now: number): Item<K, V> | undefined {
    for (let tries = 0; tries < 16 && this.times[0] < now; tries++) {
      const item = this.items[0]
      const deadline = item.start + item.ttl
      if (deadline < now) return item
      this.settle(item, deadline, 0)
    }
    return undefined
  }

  /** Puts an item into the gap at `from`, and moves it up or down to where it belongs. */
  private settle(item: Item<K, V>, time: number, from: number): void {
    const { items, times } = this
    let gap = from
    for (let parent = (gap - 1) >> 1; gap > 0 && times[parent] > time; parent = (gap - 1) >> 1) {
      this.put(items[parent], times[parent], gap)
      gap = parent
    }
    for (let left = 2 * gap + 1; left < items.length; left = 2 * gap + 1) {
      const child = left + 1 < items.length && times[left + 1] < times[left] ? left + 1 : left
      if (times[child] >= time) break
      this.put(items[child], times[child], gap)
      gap = child
    }
    this.put(item, time, gap)
  }

  private put(item: Item<K, V>, time: number, place: number): void {
    this.items[place] = item
    this.times[place] = time
    item.place = place
  }
}
