import { Fifo } from '../../common/fifo.js'
import { NO_SLOT, type Slot } from '../../common/slot.js'
import { KeyIndex } from '../keys/key-index.js'
import { CellColumn } from '../storage/cell-column.js'
import { Sizing } from '../storage/sizing.js'
import { Slots } from '../storage/slots.js'
import type { Meter } from '../types.js'

const TAG_BYTES = 56
const MEMBER_BYTES = 64
/** With its name's header, and its slot in the table of tags. */
export const BYTES_PER_NEW_TAG = TAG_BYTES + MEMBER_BYTES + 24 + 64
const COMPACTION_BATCH = 32

class Tag {
  first: Member | undefined = undefined
  /** Set once the tag is invalidated. Entries that get the same name later get a new tag. */
  invalidatedAt: number | undefined = undefined

  constructor(
    readonly name: string,
    readonly bytes: number,
  ) {}
}

/** One entry's having one tag: a link in the tag's list of entries, and in the entry's list of tags. */
class Member {
  previous: Member | undefined = undefined
  next: Member | undefined = undefined

  constructor(
    readonly tag: Tag,
    public slot: Slot,
    readonly sibling: Member | undefined,
  ) {}
}

/**
 * Which entries have which tags. Invalidating a tag only marks it: reads check an entry's tags, and
 * maintenance works through the marked tags' entries. A tag is forgotten with its last entry.
 */
export class Tags extends CellColumn<Member> {
  /** The bytes that come and go with the tags in use. */
  private objectBytes = 0
  private readonly invalidated = new Fifo<Tag>()
  // Tags by name, in the structures that hold entries by key: unlike a `Map`, their size is known.
  private readonly tags = new Slots<string, Tag>(false)
  private readonly index = new KeyIndex(this.tags, true)
  private readonly sizing = new Sizing(this.tags, this.index.table, 0)

  constructor(private readonly meter: Meter | undefined) {
    super()
  }

  /** All but the column, which the slots count. */
  get tableBytes(): number {
    return this.objectBytes + this.tags.byteLength + this.index.table.byteLength
  }

  get hasInvalidated(): boolean {
    return this.invalidated.length > 0
  }

  namesOf(slot: Slot): string[] | undefined {
    const names: string[] = []
    for (let member = this.get(slot); member; member = member.sibling) names.push(member.tag.name)
    return names.length === 0 ? undefined : names.reverse()
  }

  /** Gives tags to an entry that has none. */
  assign(slot: Slot, names: readonly string[]): void {
    for (const name of names) {
      const tag = this.tagNamed(name)
      const member = new Member(tag, slot, this.get(slot))
      this.set(slot, member)
      member.next = tag.first
      if (tag.first !== undefined) tag.first.previous = member
      tag.first = member
    }
    this.objectBytes += names.length * MEMBER_BYTES
  }

  release(slot: Slot): void {
    for (let member = this.take(slot); member; member = member.sibling) {
      const { tag, previous, next } = member
      if (previous === undefined) tag.first = next
      else previous.next = next
      if (next !== undefined) next.previous = previous
      this.objectBytes -= MEMBER_BYTES
      if (tag.first !== undefined) continue
      this.objectBytes -= tag.bytes
      if (tag.invalidatedAt === undefined) this.forget(tag.name)
    }
  }

  invalidate(name: string, now: number): void {
    const tag = this.forget(name)
    if (tag === undefined) return
    tag.invalidatedAt = now
    this.invalidated.push(tag)
  }

  /** When the first of an entry's tags was invalidated, or `Infinity` if none was. */
  invalidationTimeOf(slot: Slot): number {
    let time = Number.POSITIVE_INFINITY
    for (let member = this.get(slot); member; member = member.sibling) {
      time = Math.min(time, member.tag.invalidatedAt ?? time)
    }
    return time
  }

  /** An entry that has an invalidated tag, if there is one. */
  peekInvalidated(): Slot {
    for (let tag = this.invalidated.first; tag; tag = this.invalidated.first) {
      if (tag.first !== undefined) return tag.first.slot
      this.invalidated.shift()
    }
    return NO_SLOT
  }

  override move(from: Slot, to: Slot): void {
    super.move(from, to)
    for (let member = this.get(to); member; member = member.sibling) member.slot = to
  }

  private tagNamed(name: string): Tag {
    const { index, meter, sizing, tags } = this
    const found = index.findForWrite(name)
    if (found !== NO_SLOT) return tags.valueAt(found)
    const nameBytes = meter?.measure(name, undefined, undefined, Number.POSITIVE_INFINITY) ?? 20 + name.length
    const tag = new Tag(meter?.compact(name) ?? name, TAG_BYTES + nameBytes)
    if (sizing.isNearlyFull) sizing.prepareFor(sizing.nextCapacity(Number.POSITIVE_INFINITY))
    sizing.step()
    if (tags.count === tags.capacity) sizing.growTo(sizing.nextCapacity(Number.POSITIVE_INFINITY))
    index.add(tag.name, index.lastHash, tags.add(tag.name, tag, index.lastHash, 1))
    this.objectBytes += tag.bytes
    return tag
  }

  private forget(name: string): Tag | undefined {
    const slot = this.index.find(name)
    if (slot === NO_SLOT) return undefined
    const tag = this.tags.valueAt(slot)
    this.index.remove(slot)
    this.tags.remove(slot)
    this.sizing.compactIfSparse(COMPACTION_BATCH)
    this.sizing.stepDown()
    return tag
  }
}
