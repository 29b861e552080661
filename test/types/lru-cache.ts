import { LRUCache } from 'cezve/lru-cache'

class Pages extends LRUCache<string, string, { user: string }> {
  override has(key: string, options?: LRUCache.HasOptions<string, string, unknown>): boolean {
    return super.has(key.toLowerCase(), options)
  }
}

const byCount: LRUCache.OptionsMaxLimit<string, string, unknown> = { max: 5 }
const bySize: LRUCache.OptionsSizeLimit<string, string, unknown> = {
  maxSize: 5,
  sizeCalculation: (page) => page.length,
}
byCount.max satisfies number
bySize.maxSize satisfies number

const forAda: LRUCache.FetchOptionsWithContext<string, string, { user: string }> = {
  context: { user: 'Ada' },
}
new Pages(byCount).fetch('/', forAda) satisfies Promise<string | undefined>

const afresh: LRUCache.MemoOptionsNoContext<string, string> = { forceRefresh: true }
new LRUCache(bySize).memo('/', afresh) satisfies string

// @ts-expect-error: there is no order of recency
new Pages(byCount).pop()
