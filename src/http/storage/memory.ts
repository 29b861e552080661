import { Cache } from '../../cache/cache.js'
import { type Shelf, type StoredResponse, tagsOf, type Variants } from './shelf.js'

/** Allowances for the objects around a response's bytes, and for each header's or tag's string and property. */
const RESPONSE_BYTES = 1024
const STRING_BYTES = 64

export function memoryShelf(maxMemory: number, clock: (() => number) | undefined): Shelf {
  const builder = Cache.builder<string, Variants>()
    .maxMemory(maxMemory)
    .weigher((_, variants) => variants.reduce((sum, variant) => sum + bytesOf(variant), 0))
  const cache = (clock === undefined ? builder : builder.clock(clock)).build()
  return {
    get: (key) => cache.get(key),
    set: (key, variants, timeToLive) => cache.insert(key, variants, { timeToLive, tags: tagsOf(variants) }),
    delete: (key) => cache.invalidate(key),
    deleteTagged: (tag) => cache.invalidateTag(tag),
    clear: () => cache.invalidateAll(),
    usage() {
      cache.runPendingTasks()
      return { entryCount: cache.entryCount(), weightedSize: cache.weightedSize() }
    },
  }
}

function bytesOf({ body, payload, reuse, tags, replay }: StoredResponse): number {
  const texts = [...Object.entries(reuse.saved.headers).flat(), ...tags, replay && JSON.stringify(replay)]
  const bodies = body.byteLength + (payload?.byteLength ?? 0)
  return texts.reduce((sum, text = '') => sum + STRING_BYTES + text.length, RESPONSE_BYTES + bodies)
}
