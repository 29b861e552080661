import { createReadStream } from 'node:fs'
import { Cache } from 'cezve'
import { keyvStore } from 'cezve/keyv'
import { readSnapshot } from 'cezve/snapshot'
import { Keyv as Keyv5 } from 'keyv'
import { Keyv as Keyv6 } from 'keyv6'
import { expect, test } from 'vitest'

// A snapshot holds the keys that the store made, so their form is stored too.
test.each([
  [5, Keyv5],
  [6, Keyv6],
])('Keyv %i finds and clears its entries in a snapshot of version 1', async (version, Keyv) => {
  const cache = Cache.builder().build()
  await readSnapshot(cache, createReadStream(new URL(`fixtures/keyv${version}-1.snapshot`, import.meta.url)))
  const [users, posts] = ['users', 'posts'].map(
    (namespace) => new Keyv({ store: keyvStore(cache), namespace }),
  )
  expect([await users.get('7'), await posts.get('7')]).toEqual(['Ada', 'Notes'])
  await users.clear()
  expect([await users.get('7'), await posts.get('7')]).toEqual([undefined, 'Notes'])
})
