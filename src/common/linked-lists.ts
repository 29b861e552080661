import { resizedInSteps } from './arrays.js'
import { NO_SLOT, type Slot, type SlotColumn } from './slot.js'
import type { Steps } from './steps.js'

/**
 * Numbered doubly linked lists of slots, in one typed array. A slot is in at most one of them.
 *
 * Each list is a ring through a head of its own, so linking never branches and unlinking need not
 * know the list. A node is the position of its `previous` link; its `next` link follows. The heads
 * come first, after the unused node 0, which marks a slot that is in no list.
 */
export class LinkedLists implements SlotColumn {
  private links: Int32Array
  private readonly slotBase: number

  constructor(listCount: number) {
    this.slotBase = headOf(listCount - 1)
    this.links = new Int32Array(headOf(listCount))
    for (let list = 0; list < listCount; list++) this.links.fill(headOf(list), headOf(list), headOf(list + 1))
  }

  get byteLength(): number {
    return this.links.byteLength
  }

  first(list: number): Slot {
    return this.slotAt(this.links[headOf(list) + 1])
  }

  last(list: number): Slot {
    return this.slotAt(this.links[headOf(list)])
  }

  next(slot: Slot): Slot {
    return this.slotAt(this.links[this.nodeOf(slot) + 1])
  }

  previous(slot: Slot): Slot {
    return this.slotAt(this.links[this.nodeOf(slot)])
  }

  isLinked(slot: Slot): boolean {
    return this.links[this.nodeOf(slot)] !== 0
  }

  append(list: number, slot: Slot): void {
    const head = headOf(list)
    this.linkBetween(this.links[head], this.nodeOf(slot), head)
  }

  unlink(slot: Slot): void {
    const links = this.links
    const node = this.nodeOf(slot)
    const previous = links[node]
    const next = links[node + 1]
    links[previous + 1] = next
    links[next] = previous
    links[node] = 0
  }

  *resize(length: number): Steps {
    this.links = yield* resizedInSteps(this.links, this.slotBase + length * 2)
  }

  move(from: Slot, to: Slot): void {
    if (!this.isLinked(from)) return
    const node = this.nodeOf(from)
    this.linkBetween(this.links[node], this.nodeOf(to), this.links[node + 1])
    this.links[node] = 0
  }

  private linkBetween(previous: number, node: number, next: number): void {
    const links = this.links
    links[node] = previous
    links[node + 1] = next
    links[previous + 1] = node
    links[next] = node
  }

  private nodeOf(slot: Slot): number {
    return this.slotBase + (slot << 1)
  }

  private slotAt(node: number): Slot {
    return node > this.slotBase ? (((node - this.slotBase) >> 1) as Slot) : NO_SLOT
  }
}

function headOf(list: number): number {
  return (list + 1) << 1
}
