import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Cache } from 'cezve'
import { DiskCache, diskStore } from 'cezve/disk'
import { cachedFetch, cacheHandler } from 'cezve/http'
import { TieredCache } from 'cezve/tiers'
import { describe, expect, onTestFinished, test } from 'vitest'
import { FRESH, fakeClock } from './support.js'

const URL_A = 'http://127.0.0.1/a?token=secret'

async function openDisk() {
  const folder = mkdtempSync(join(tmpdir(), 'cezve-http-'))
  const disk = await DiskCache.open(folder)
  onTestFinished(() => {
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
  })
  return disk
}

const local = () => TieredCache.builder().local(Cache.builder().maxCapacity(100))
const storages = {
  'a DiskCache': openDisk,
  'a local TieredCache': async () => local().build(),
  'a TieredCache over a disk': async () =>
    local()
      .store(diskStore(await openDisk()))
      .build(),
}

function origin() {
  let count = 0
  return async () =>
    new Response(`body ${++count}`, { headers: { ...FRESH, vary: 'x-user', 'cache-tag': 'list' } })
}

async function summary(pending) {
  const response = await pending
  return `${response.headers.get('x-cache-status')} ${await response.text()}`
}

describe.each(Object.keys(storages))('in %s', (kind) => {
  test('clients share responses, coalesce, and clear only their own', async () => {
    const storage = await storages[kind]()
    await storage.insert('mine', new Uint8Array(1))
    const options = { storage, fetch: origin() }
    const [first, second] = [cachedFetch(options), cachedFetch(options)]
    const as = (fetch, user, init) => summary(fetch(URL_A, { headers: { 'x-user': user }, ...init }))
    const stampede = await Promise.all([1, 2, 3].map(() => as(first, 'a')))
    expect(stampede.sort()).toEqual(['HIT body 1', 'HIT body 1', 'MISS body 1'])
    expect([await as(first, 'b'), await as(first, 'b')]).toEqual(['MISS body 2', 'HIT body 2'])
    expect([await as(second, 'a'), await as(second, 'b')]).toEqual(['HIT body 1', 'HIT body 2'])
    await as(second, 'a', { method: 'DELETE' })
    expect(await as(first, 'b')).toBe('MISS body 4')
    await first.invalidateAll()
    expect(await as(second, 'b', { cache: 'only-if-cached' })).toBe('MISS ')
    expect(await storage.get('mine')).toBeDefined()
    expect([first.stats().errors, second.stats().errors, first.entryCount()]).toEqual([0, 0, undefined])
  })

  test('a server invalidates by URL, by tag and on a POST, right after a write', async () => {
    const handler = cacheHandler(origin(), { storage: await storages[kind]() })
    const get = (init) => summary(handler(new Request(URL_A, init)))
    await get({ headers: { 'x-user': 'a' } })
    for (const invalidate of [
      () => handler.invalidate(URL_A),
      () => handler.invalidateTag('list'),
      () => get({ method: 'POST' }),
    ]) {
      expect([await get(), await get()].join()).toMatch(/^MISS.*HIT/)
      await get({ headers: { 'x-user': 'b' } })
      await invalidate()
    }
    expect([await get({ method: 'HEAD' }), handler.stats().errors].join()).toMatch(/^MISS.*,0$/)
  })
})

test('no URL or request header reaches the disk, and a damaged record is a miss', async () => {
  const storage = await openDisk()
  const errors = []
  const fetch = cachedFetch({ storage, fetch: origin(), onError: (error) => errors.push(error.message) })
  const get = () => summary(fetch(URL_A, { headers: { 'x-user': 'secret', 'x-other': 'secret' } }))
  expect([await get(), await get()]).toEqual(['MISS body 1', 'HIT body 1'])
  const [entry] = await storage.list()
  const bytes = await entry.bytes()
  expect([entry.key, entry.tags, bytes].join()).not.toMatch(/secret|x-other/)
  await storage.insert(entry.key, bytes.subarray(0, -1))
  expect([await get(), await get()]).toEqual(['MISS body 2', 'HIT body 2'])
  expect(errors[0]).toMatch(/cannot be read/)
})

test('storage that fails leaves requests served, and an invalidation rejects', async () => {
  const fail = () => Promise.reject(new Error('down'))
  const storage = { get: fail, insert: fail, invalidate: fail, invalidateTag: fail }
  const contexts = []
  const fetch = cachedFetch({ storage, fetch: origin(), onError: (_, context) => contexts.push(context) })
  expect([await summary(fetch(URL_A)), await summary(fetch(URL_A))]).toEqual(['MISS body 1', 'MISS body 2'])
  expect(fetch.stats().errors).toBeGreaterThan(0)
  for (const context of contexts) expect(context).toEqual({ source: 'store', key: undefined, name: 'http' })
  expect(contexts).toHaveLength(fetch.stats().errors)
  await expect(fetch.invalidate(URL_A)).rejects.toThrow('down')
})

test('a record of version 1 opens, under the key of version 1', async () => {
  const { key, record } = JSON.parse(readFileSync(new URL('fixtures/record-1.json', import.meta.url), 'utf8'))
  const storage = await openDisk()
  await storage.insert(key, Buffer.from(record, 'base64'))
  const fetch = cachedFetch({ storage, clock: fakeClock() })
  expect(await summary(fetch(URL_A, { cache: 'only-if-cached', headers: { 'x-user': 'a' } }))).toBe(
    'HIT kept',
  )
})

test('importing cezve/http loads no other layer', () => {
  const hook = `export function load(url, context, next) {
    if (/dist.(tiers|disk|redis|threads)|node_modules/.test(url)) throw new Error(url)
    return next(url, context)
  }`
  const script = `import { register } from 'node:module'
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)})
    console.log(typeof (await import('cezve/http')).cachedFetch())`
  const options = { encoding: 'utf8', cwd: new URL('.', import.meta.url) }
  expect(
    execFileSync(process.execPath, ['--no-deprecation', '--input-type=module', '-e', script], options),
  ).toBe('function\n')
})
