import { diskStore } from 'cezve/disk'
import { TieredCache } from 'cezve/tiers'
import { expect, onTestFinished, test, vi } from 'vitest'
import { storeSuite } from '../tiers/store-suite.js'
import { failureOf, setUp, textOf } from './support.js'

const TAGGED = { timeToLive: 1000, tags: ['tag'] }
let time = 0

storeSuite('diskStore', {
  open: async () => diskStore((await setUp({ clock: () => time })).disk),
  capabilities: ['claim', 'deleteTag'],
  passTime: (milliseconds) => {
    time += milliseconds
  },
})

test("stores in one folder leave each other's entries, and the cache's own, alone", async () => {
  const { disk } = await setUp()
  const [short, long] = ['a', 'a:b'].map((prefix) => diskStore(disk, { prefix }))
  await disk.insert('key', 'own', { tags: ['tag'] })
  await long.set('key', Buffer.from('long'), TAGGED)
  await short.set('b:key', Buffer.from('short'), TAGGED)
  await short.deleteTag('tag')
  await short.clear()
  expect([`${await long.get('key')}`, await textOf(disk, 'key'), await disk.entryCount()]).toEqual([
    'long',
    'own',
    2,
  ])
})

test('a write that fails does not leave the old value to come back', async () => {
  const store = diskStore((await setUp({ maxSize: 5 })).disk)
  await store.set('key', Buffer.from('old'), TAGGED)
  expect(await failureOf(store.set('key', Buffer.from('too long'), TAGGED))).toMatchObject({
    code: 'CEZVE_TOO_LARGE',
  })
  expect(await store.get('key')).toBeUndefined()
})

test('tiered caches on one folder share loads, values and tags', async () => {
  const { reopen } = await setUp()
  const start = async () => {
    const cache = TieredCache.builder()
      .store(diskStore(await reopen()))
      .build()
    onTestFinished(() => cache.close())
    return cache
  }
  const [first, second] = [await start(), await start()]
  const value = new Map([['born', new Date(5)]])
  const loader = vi.fn(async () => value)
  const loaded = await Promise.all(
    [first, second].map((cache) => cache.getWith('key', loader, { tags: ['tag'] })),
  )
  expect([loaded, loader.mock.calls.length]).toEqual([[value, value], 1])
  expect(await (await start()).get('key')).toEqual(value)
  await second.invalidateTag('tag')
  expect(await (await start()).get('key')).toBeUndefined()
})

test('a caller waits for two loads that store nothing, and then loads for itself', async () => {
  const { disk, reopen } = await setUp()
  const [busy, store] = [diskStore(disk), diskStore(await reopen())]
  const cache = TieredCache.builder().store(store).leaseWait('1h').build()
  onTestFinished(() => Promise.all([cache.close(), busy.close()]))
  const claim = store.claim.bind(store)
  let held
  let loads = 0
  // Whenever the caller asks, the busy one has just begun another load.
  vi.spyOn(store, 'claim').mockImplementation(async (...args) => {
    await held?.release()
    if (++loads < 10) held = (await busy.claim('key', [])).lease
    return claim(...args)
  })
  expect([await cache.getWith('key', () => 'own'), loads]).toEqual(['own', 3])
})

test('closing gives up leases', async () => {
  const { disk } = await setUp()
  const [first, second] = [diskStore(disk), diskStore(disk)]
  await first.claim('key', [])
  expect((await second.claim('key', [])).lease).toBeUndefined()
  await first.close()
  await (await second.claim('key', [])).lease.release()
})

test('refuses a cache that was not awaited', () => {
  expect(() => diskStore(Promise.resolve())).toThrow('must be a DiskCache')
})
