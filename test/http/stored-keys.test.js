import { readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { TieredCache } from 'cezve/tiers'
import { expect, test } from 'vitest'
import { nestedListener, openServer, PAGE, ROUTES } from './stored-routes.js'
import { listen } from './support.js'

const ENTRIES = JSON.parse(readFileSync(new URL('fixtures/server-keys-1.json', import.meta.url), 'utf8'))

async function openFixture() {
  const storage = TieredCache.builder().build()
  for (const { key, tags, record } of ENTRIES)
    await storage.insert(key, Buffer.from(record, 'base64'), { tags })
  return storage
}

async function summary(pending) {
  const response = await pending
  const bytes = Buffer.from(await response.arrayBuffer())
  const text = response.headers.has('content-encoding') ? gunzipSync(bytes) : bytes
  return `${response.headers.get('x-cache-status')} ${text}`
}

test.each(['the whole app', ...Object.keys(ROUTES)])('the key of version 1 is found for %s', async (name) => {
  expect(await summary(openServer(await openFixture(), 'new').ask(name))).toBe('HIT kept')
})

test('the key of version 1 is found for a rewritten URL below another cache', async () => {
  const origin = await listen(nestedListener(await openFixture(), 'new'))
  expect(await summary(fetch(`${origin}/old`))).toBe('HIT kept')
})

test.each([
  ['invalidate', PAGE],
  ['invalidate', '/users/7?b=2&a=1'],
  ['invalidateTag', 'people'],
  ['invalidateAll', undefined],
])('the tags of version 1 are reached by %s(%s)', async (method, argument) => {
  const { cache, ask } = openServer(await openFixture(), 'new')
  await cache[method](argument)
  expect(await summary(ask())).toBe('MISS new')
})
