// What the subpaths that need Node's modules must do. A check throws if it fails.
import { once } from 'node:events'
import { createReadStream, createWriteStream } from 'node:fs'
import { mkdir, mkdtemp, readFile, writeFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join, resolve } from 'node:path'
import { Cache } from 'cezve'
import { CommandCache } from 'cezve/commands'
import { DiskCache, FolderCache, unpackTar } from 'cezve/disk'
import { cachedFetch, cacheKey, cacheMiddleware } from 'cezve/http'
import { sieve } from 'cezve/policies'
import { redisStore } from 'cezve/redis'
import { readSnapshot, writeSnapshot } from 'cezve/snapshot'
import { poolLoader, SharedCache } from 'cezve/threads'
import { structuredCodec, TieredCache } from 'cezve/tiers'
import { Redis } from 'ioredis'
import { create } from 'tar'
import { same } from './report.js'

const VALUE = { name: 'Ada', born: new Date(0), tags: ['a'], roles: new Map([['admin', true]]) }
const newFolder = () => mkdtemp(resolve('scratch-'))
const sameValue = (got) => same([got, got.born.getTime(), [...got.roles]], [VALUE, 0, [...VALUE.roles]])

export const server = {
  'cezve/policies'() {
    const cache = Cache.builder().maxCapacity(2).evictionPolicy(sieve()).build()
    for (const key of 'abc') cache.insert(key, 1)
    same([...cache.keys()].sort(), ['b', 'c'])
  },
  async 'cezve/snapshot'() {
    const path = join(await newFolder(), 'snapshot')
    const [before, after] = [Cache.builder().build(), Cache.builder().build()]
    before.insert('ada', VALUE)
    await writeSnapshot(before, createWriteStream(path))
    await readSnapshot(after, createReadStream(path))
    sameValue(after.get('ada'))
  },
  async 'cezve/threads'() {
    const cache = SharedCache.builder().maxMemory('1 MiB').build()
    cache.insert('ada', VALUE)
    const load = poolLoader(resolve('checks/thread.js'), { maxThreads: 1, workerData: cache.handle })
    try {
      same(await cache.getWith('name', load), 'Ada')
      sameValue(cache.get('copy'))
    } finally {
      await load.close()
    }
  },
  async 'cezve/disk'() {
    const folder = await newFolder()
    const disk = await DiskCache.open(join(folder, 'entries'))
    await disk.insert('a', 'value')
    same(await readFile((await disk.get('a')).path, 'utf8'), 'value')

    await mkdir(join(folder, 'site'))
    await writeFile(join(folder, 'site/page'), 'text')
    create({ file: join(folder, 'site.tgz'), cwd: folder, gzip: true, sync: true }, ['site'])
    const folders = await FolderCache.open(join(folder, 'folders'))
    const unpacked = await folders.getOrFetch('site', unpackTar(join(folder, 'site.tgz')))
    same(await readFile(join(unpacked.path, 'site/page'), 'utf8'), 'text')
    unpacked.release()
  },
  async 'cezve/tiers'() {
    const cache = TieredCache.builder().local(Cache.builder().maxCapacity(9)).timeToLive('1m').build()
    sameValue(await cache.getWith('ada', () => VALUE))
    const codec = structuredCodec()
    sameValue(codec.decode(codec.encode(VALUE)))
    await cache.close()
  },
  async 'cezve/redis'() {
    const client = new Redis({ host: '127.0.0.1', port: Number(process.env.REDIS_PORT) })
    const prefix = `users${process.pid}`
    const build = () =>
      TieredCache.builder()
        .store(redisStore(client, { prefix, timeout: '1m' }))
        .timeToLive('1m')
        .build()
    const [first, second] = [build(), build()]
    try {
      await first.getWith('ada', () => VALUE)
      sameValue(await second.get('ada'))
    } finally {
      await Promise.all([first.close(), second.close()])
      client.disconnect()
    }
  },
  async 'cezve/http'() {
    let calls = 0
    const middleware = cacheMiddleware()
    const origin = createServer((request, response) =>
      middleware(request, response, () =>
        response.setHeader('cache-control', 'max-age=60').end(`${++calls}`),
      ),
    )
    await once(origin.listen(0, '127.0.0.1'), 'listening')
    try {
      const url = `http://127.0.0.1:${origin.address().port}/`
      const cached = cachedFetch()
      const text = async (response) => (await response).text()
      same([await text(cached(url)), await text(fetch(url))], ['1', '1'])
      const again = await cached(url)
      same([again.headers.get('x-cache-status'), await again.text()], ['HIT', '1'])
      // This loads the optional package.
      cacheKey().body({ jq: '.id' })
    } finally {
      origin.close().closeAllConnections()
    }
  },
  async 'cezve/commands'() {
    const commands = await CommandCache.open(await newFolder())
    const run = () => commands.run(['sh', '-c', 'echo $$'], { timeToLive: '1m' })
    const [first, second] = [await run(), await run()]
    same([second.stdout, first.isFresh, second.isFresh], [first.stdout, true, false])
  },
}
