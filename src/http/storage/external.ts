import { wrongType } from '../../common/errors.js'
import { isObject } from '../../common/values.js'
import { digest } from '../headers/fields.js'
import { decodeRecord, encodeRecord } from './record.js'
import { type Shelf, tagsOf, type Variants } from './shelf.js'

/** The methods of a `TieredCache` or a `DiskCache` that the HTTP cache uses. */
export interface HttpStorage {
  /** Returns the bytes, an entry whose `bytes()` returns them, or `undefined`. */
  get(key: string): Promise<unknown>
  /** Stores bytes for `timeToLive` milliseconds, under tags for `invalidateTag`. */
  insert(key: string, value: Uint8Array, options: { timeToLive: number; tags: string[] }): Promise<unknown>
  /** Removes a key. */
  invalidate(key: string): Promise<unknown>
  /** Removes the keys that have a tag. */
  invalidateTag(tag: string): Promise<unknown>
}

const METHODS = ['get', 'insert', 'invalidate', 'invalidateTag'] as const
/** On every entry, so that `clear` leaves alone whatever else the storage holds. */
const OWN_TAG = 'cezve-http'

/** URLs hold secrets and can be long, so keys and tags leave the process as hashes. */
function nameOf(text: string): string {
  return `${OWN_TAG}:${digest(text)}`
}

/** The variants that were read back have hashed tags already. */
function tagNameOf(tag: string): string {
  return tag.startsWith(OWN_TAG) ? tag : nameOf(tag)
}

export function externalShelf(storage: HttpStorage): Shelf {
  if (!METHODS.every((name) => typeof storage?.[name] === 'function')) {
    throw wrongType('storage', storage, 'a TieredCache or a DiskCache')
  }
  // A local tier gives the same bytes again and again.
  const decoded = new WeakMap<object, Variants>()
  return {
    async get(key) {
      const found = await storage.get(nameOf(key))
      if (found === undefined) return undefined
      const variants =
        decoded.get(found as object) ?? decodeRecord(isEntry(found) ? await found.bytes() : found)
      decoded.set(found as object, variants)
      return variants
    },
    async set(key, variants, timeToLive) {
      const named = variants.map((variant) => ({ ...variant, tags: variant.tags.map(tagNameOf) }))
      const tags = [OWN_TAG, ...tagsOf(named)]
      await storage.insert(nameOf(key), encodeRecord(named), { timeToLive, tags })
    },
    async delete(key) {
      await storage.invalidate(nameOf(key))
    },
    async deleteTagged(tag) {
      await storage.invalidateTag(nameOf(tag))
    },
    async clear() {
      await storage.invalidateTag(OWN_TAG)
    },
  }
}

function isEntry(found: unknown): found is { bytes(): Promise<Uint8Array> } {
  return isObject(found) && 'bytes' in found && typeof found.bytes === 'function'
}
