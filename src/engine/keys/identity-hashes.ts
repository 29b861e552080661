import { ceilPowerOfTwo } from '../../common/arrays.js'
import { hashString, mix, randomSeed } from '../../common/hash.js'
import { LargeMap, MAP_ENTRY_BYTES } from '../../common/large-map.js'
import { isObject } from '../../common/values.js'

/** A `WeakMap` slows down badly past two million keys, as V8's own identity hashes have 21 bits. */
const MOST_REMEMBERED = 2 ** 20
const FEWEST_REMEMBERED = 256
// V8 sizes both tables in powers of two, so they are reckoned by the places that the resident keys round up to.
/** Few enough to fit a `WeakMap` of twice the places, which is never over two thirds full. */
const REMEMBERED_PER_PLACE = 1.3
const PLACE_BYTES = MAP_ENTRY_BYTES + 2 * 16

/** Hashes for objects, functions and symbols, which compare by identity and have no content to hash. */
export class IdentityHashes {
  private readonly seed = randomSeed()
  private readonly resident = new LargeMap<unknown, number>()
  // An object keeps its hash after eviction, so that its popularity is still known when it comes back.
  private remembered = new WeakMap<WeakKey, number>()
  private assigned = 0
  private assignedSinceForgetting = 0

  get byteLength(): number {
    return ceilPowerOfTwo(this.resident.size) * PLACE_BYTES
  }

  /** The bytes that one more key would add. */
  get growth(): number {
    return ceilPowerOfTwo(this.resident.size + 1) * PLACE_BYTES - this.byteLength
  }

  hashOf(key: object | symbol): number {
    return this.resident.get(key) ?? this.remembered.get(key) ?? this.assign(key)
  }

  onAdd(key: unknown, hash: number): void {
    this.resident.add(key, hash)
  }

  onRemove(key: unknown): void {
    this.resident.delete(key)
    if (this.assignedSinceForgetting > FEWEST_REMEMBERED && this.resident.size === 0) this.forget()
  }

  private forget(): void {
    this.remembered = new WeakMap()
    this.assignedSinceForgetting = 0
  }

  private assign(key: object | symbol): number {
    // A registered symbol cannot be held weakly, but no two of them have the same name.
    const name = typeof key === 'symbol' ? Symbol.keyFor(key) : undefined
    if (name !== undefined) return hashString(name, this.seed)
    this.assigned = (this.assigned + 1) | 0
    const most = Math.min(
      Math.max(ceilPowerOfTwo(this.resident.size) * REMEMBERED_PER_PLACE, FEWEST_REMEMBERED),
      MOST_REMEMBERED,
    )
    if (++this.assignedSinceForgetting > most) this.forget()
    const hash = mix(this.assigned ^ this.seed)
    this.remembered.set(key, hash)
    return hash
  }
}

export function isIdentityKey(key: unknown): key is object | symbol {
  return isObject(key) || typeof key === 'symbol'
}
