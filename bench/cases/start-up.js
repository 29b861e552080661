// The milliseconds that a new process takes to import one contender and build a cache with it.
// Both are imported by file, so that neither pays for finding a package. Nothing else is imported before.
const [contender, cezveUrl, lruCacheUrl] = process.argv.slice(2)

const start = process.hrtime.bigint()
if (contender === 'cezve') (await import(cezveUrl)).Cache.builder().maxCapacity(1000).build()
else new (await import(lruCacheUrl)).LRUCache({ max: 1000 })
const end = process.hrtime.bigint()
console.log(Number(end - start) / 1e6)
