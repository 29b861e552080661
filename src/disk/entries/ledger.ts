import type { Placement } from '../layout.js'
import { type EntryRecord, labelsOf, type Stamped } from '../record.js'

/** What the index knows of an entry: enough to evict it without reading its record. */
export interface Item extends Placement {
  readonly stamp: string
  readonly size: number
  readonly createdAt: number
  readonly expiresAt?: number | undefined
  readonly labels: readonly string[]
}

/** A running load's right to store its key. Any write or invalidation of the key ends it. */
export interface LeaseRecord {
  readonly id: string
  /** Names the lock that the loader holds for as long as it lives. */
  readonly token: string
  readonly labels: readonly string[]
}

/** One line of the index. The stored format calls taking a lease `claim`. */
export type Change =
  readonly ['put', Item] | readonly ['claim', LeaseRecord] | readonly ['use' | 'drop' | 'unclaim', id: string]

export function itemOf(id: string, { stamp, data }: Stamped<EntryRecord>): Item {
  const { digest, size, createdAt, expiresAt, fileName } = data
  return { id, stamp, digest, size, createdAt, expiresAt, fileName, labels: labelsOf(data) }
}

/** A place in the ring of entries, which runs from the least to the most recently used. */
class Link {
  older: Link = this
  newer: Link = this

  constructor(readonly item?: Item) {}

  unlink(): void {
    this.older.newer = this.newer
    this.newer.older = this.older
  }

  moveBefore(next: Link): void {
    this.unlink()
    this.older = next.older
    this.newer = next
    next.older.newer = this
    next.older = this
  }
}

/** The index in memory: the order of use, and who shares which content. It holds no keys and no values. */
export class Ledger {
  /** The bytes of all content, shared content counted once. */
  totalSize = 0
  readonly leases = new Map<string, LeaseRecord>()
  private readonly links = new Map<string, Link>()
  private readonly contents = new Map<string, { users: number; readonly size: number }>()
  private readonly byLabel = new Map<string, Set<Item>>()
  private readonly head = new Link()
  private cursor: Iterator<Link, undefined> | undefined

  get count(): number {
    return this.links.size
  }

  get oldest(): Item | undefined {
    return this.head.newer.item
  }

  get newest(): Item | undefined {
    return this.head.older.item
  }

  get(id: string): Item | undefined {
    return this.links.get(id)?.item
  }

  usersOf(digest: string): number {
    return this.contents.get(digest)?.users ?? 0
  }

  /** Least recently used first. */
  items(): Item[] {
    const items: Item[] = []
    for (let link = this.head.newer; link.item !== undefined; link = link.newer) items.push(link.item)
    return items
  }

  /** The entries of a group or tag, at a cost that does not grow with the others. */
  labelled(label: string): Item[] {
    return [...(this.byLabel.get(label) ?? [])]
  }

  /** Gives each entry in turn, round and round, for sweeping a little at a time. */
  nextInTurn(): Item | undefined {
    this.cursor ??= this.links.values()
    const link = this.cursor.next().value
    if (link === undefined) this.cursor = undefined
    return link?.item
  }

  apply(change: Change): void {
    switch (change[0]) {
      case 'put':
        this.put(change[1])
        break
      case 'use':
        this.links.get(change[1])?.moveBefore(this.head)
        break
      case 'drop':
        this.drop(change[1])
        break
      case 'claim':
        this.leases.set(change[1].id, change[1])
        break
      case 'unclaim':
        this.leases.delete(change[1])
    }
  }

  private put(item: Item): void {
    this.drop(item.id)
    this.leases.delete(item.id)
    const link = new Link(item)
    link.moveBefore(this.head)
    this.links.set(item.id, link)
    for (const label of item.labels)
      this.byLabel.set(label, (this.byLabel.get(label) ?? new Set<Item>()).add(item))
    const content = this.contents.get(item.digest)
    if (content !== undefined) {
      content.users++
      return
    }
    this.contents.set(item.digest, { users: 1, size: item.size })
    this.totalSize += item.size
  }

  private drop(id: string): void {
    const link = this.links.get(id)
    if (link?.item === undefined) return
    link.unlink()
    this.links.delete(id)
    for (const label of link.item.labels) {
      const items = this.byLabel.get(label)
      items?.delete(link.item)
      if (items?.size === 0) this.byLabel.delete(label)
    }
    const content = this.contents.get(link.item.digest)
    if (content === undefined || --content.users > 0) return
    this.contents.delete(link.item.digest)
    this.totalSize -= content.size
  }
}
