import type { Steps } from './steps.js'

/** A number that identifies an entry, starting at 1. It is reused once the entry has left. */
export type Slot = number & { readonly brand: unique symbol }

/** Stands where a slot is expected and there is none. */
export const NO_SLOT = 0 as Slot

/** Data that is kept for each slot, and follows when the slots grow, shrink or are compacted. */
export interface SlotColumn {
  readonly byteLength: number
  /** Makes room for the slots below `length`. No slot in use is cut off. Long work is given back as steps. */
  resize(length: number): Steps | undefined
  /** An entry has moved to a free slot. */
  move(from: Slot, to: Slot): void
}
