import { cpSync, readFileSync } from 'node:fs'
import { DiskCache, diskStore, ensureDownloads } from 'cezve/disk'
import { expect, test } from 'vitest'
import { keysOf, newFolder } from './support.js'

// On either side of the length from which a name is hashed.
const [LONGEST_PLAIN, HASHED] = ['k'.repeat(1024), 'k'.repeat(1025)]
const KEYS = ['çay', LONGEST_PLAIN, HASHED]

function openFixture(name) {
  const folder = newFolder()
  cpSync(new URL(`fixtures/${name}`, import.meta.url), folder, { recursive: true })
  return DiskCache.open(folder, { clock: () => 1_700_000_010_000 })
}

async function textsIn(store) {
  const found = await Promise.all(KEYS.map((key) => store.get(key)))
  return found.map((bytes) => bytes && Buffer.from(bytes).toString())
}

test("a store's keys, tags and group of version 1 are found", async () => {
  const disk = await openFixture('store-1')
  const store = diskStore(disk, { prefix: 'a"b' })
  expect(await textsIn(store)).toEqual(['short', 'plain', 'hashed'])
  await store.deleteTag('red')
  expect(await textsIn(store)).toEqual([undefined, 'plain', 'hashed'])
  await store.deleteTag(HASHED)
  expect(await textsIn(store)).toEqual([undefined, undefined, 'hashed'])
  await store.clear()
  expect(await keysOf(disk)).toEqual(['store:"":çay'])
  expect(await textsIn(diskStore(disk))).toEqual(['short', undefined, undefined])
})

const DATE = 'Tue, 14 Nov 2023 00:00:00 GMT'

test.each([
  [{ etag: '"1"' }, 'old'],
  [{ 'last-modified': DATE }, 'old'],
  [{ 'content-length': '3' }, 'new'],
  [{ etag: '"2"', 'content-length': '3' }, 'new'],
])("a download's key and validators of version 1 are found: %j gives the %s file", async (headers, text) => {
  const fetch = async (_url, { method }) => new Response(method === 'HEAD' ? null : 'new', { headers })
  const files = { 'labels.csv': { url: 'http://127.0.0.1/labels?v=1', changing: true } }
  const paths = await ensureDownloads(await openFixture('download-1'), files, { fetch })
  expect(readFileSync(paths['labels.csv'], 'utf8')).toBe(text)
})
