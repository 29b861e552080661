/** A smaller object costs less to count for each entry than to keep track of. */
const SMALLEST_PINNED = 256
/** A small object that this many entries have held is not counted any more. */
const HOLDERS_OF_COMMON = 8
/** Objects near the top of a value are noted, as whatever lies below a shared one is shared too. */
const MOST_NOTED_PER_VALUE = 512
const MOST_NOTED = 4096

export interface Measured {
  readonly bytes: number
  /** The buffers and the other shared objects that it holds, which `bytes` leaves out. */
  readonly parts: readonly object[] | undefined
}

interface Shared {
  holders: number
  size: Measured
}

/**
 * The objects that several entries of one cache hold, such as an ORM's options or a parent record. The cache
 * counts each of them once, for as long as any entry holds it, as it does a buffer that several entries view.
 */
export class SharedObjects {
  /** How many have been found. */
  found = 0
  private readonly shared = new WeakMap<object, Shared>()
  /** For objects that were seen lately, the key that they were written under. */
  private keys = new WeakMap<object, unknown>()
  private noted = 0
  private notesLeft = 0
  private key: unknown = undefined

  constructor(private readonly measure: (object: object) => Measured) {}

  /** Notes the objects of the next value, so as to know them when they come under another key. */
  startNoting(key: unknown): void {
    if (this.noted > MOST_NOTED) {
      this.keys = new WeakMap()
      this.noted = 0
    }
    this.key = key
    this.notesLeft = MOST_NOTED_PER_VALUE
  }

  stopNoting(): void {
    this.key = undefined
    this.notesLeft = 0
  }

  /** Records that a value holds the object. */
  sight(object: object): void {
    const shared = this.found === 0 ? undefined : this.shared.get(object)
    if (shared !== undefined) {
      // It may grow, so it is measured again, ever more rarely.
      if (Number.isInteger(Math.log2(++shared.holders) / 4)) shared.size = this.measure(object)
    } else if (this.notesLeft > 0) {
      this.note(object)
    }
  }

  /** What a value that holds the object has to pin in place of counting it; `undefined` if it counts it. */
  pinsFor(object: object): readonly object[] | undefined {
    const shared = this.found === 0 ? undefined : this.shared.get(object)
    if (shared === undefined) return undefined
    const { bytes, parts = [] } = shared.size
    if (bytes >= SMALLEST_PINNED) return [object, ...parts]
    return shared.holders >= HOLDERS_OF_COMMON ? parts : undefined
  }

  bytesOf(object: object): number | undefined {
    return this.shared.get(object)?.size.bytes
  }

  private note(object: object): void {
    this.notesLeft--
    if (!this.keys.has(object)) {
      this.keys.set(object, this.key)
      this.noted++
    } else if (this.keys.get(object) !== this.key) {
      this.shared.set(object, { holders: 2, size: this.measure(object) })
      this.found++
    }
  }
}
