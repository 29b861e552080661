import { once } from 'node:events'
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { FolderCache } from 'cezve/disk'
import { expect, onTestFinished, test, vi } from 'vitest'
import { manualLoader, range, settle } from '../support/helpers.js'
import { CHILD, failureOf, filesIn, newFolder, start, until } from './support.js'

const writing = (text) => (folder) => writeFileSync(join(folder, 'file'), text)
const textIn = ({ path }) => readFileSync(join(path, 'file'), 'utf8')
const keysOf = async (folders) => (await folders.list()).map(({ key }) => key)

/** Fills a key and releases it. */
async function put(folders, key, text, options) {
  const folder = await folders.getOrFetch(key, writing(text), options)
  folder.release()
  await settle()
  return folder
}

test('fills once for all callers, and keeps origins apart', async () => {
  const folders = await FolderCache.open(newFolder())
  const fill = vi.fn(writing('filled'))
  const all = await Promise.all(range(20).map(() => folders.getOrFetch('../key', fill)))
  expect(fill).toHaveBeenCalledOnce()
  expect(all.map(({ path }) => path)).toEqual(all.map(() => fill.mock.calls[0][0]))
  expect(all[0]).toMatchObject({ key: '../key', size: 6, layer: folders.layers[0].folder })
  for (const folder of all) folder[Symbol.dispose]()

  await put(folders, '../key', 'mirror', { origin: new URL('https://example.com/a') })
  expect(textIn(await put(folders, '../key', 'needless', { origin: 'https://example.com/a' }))).toBe('mirror')
  expect([await folders.remove('../key'), existsSync(all[0].path), await folders.get('../key')]).toEqual([
    true,
    false,
    undefined,
  ])
  expect([await folders.invalidateAll(), await keysOf(folders)]).toEqual([1, []])
})

test('processes and threads fill a key once between them', async () => {
  const folder = newFolder()
  const worker = new Worker(CHILD, { argv: ['fill', folder], execArgv: [] })
  onTestFinished(() => worker.terminate())
  const children = range(2).map(() => start('fill', folder))
  await Promise.all([once(worker, 'message'), ...children.map((child) => child.next())])
  worker.postMessage('go')
  for (const child of children) child.send('go')
  const paths = (
    await Promise.all([once(worker, 'message'), ...children.map((child) => child.next())])
  ).flat()
  expect(paths.map((path) => textIn({ path }))).toEqual(['filled', 'filled', 'filled'])
  expect(readFileSync(join(folder, 'fills'), 'utf8')).toBe('x')
})

test('a filler that is killed leaves no folder to be seen, and a waiter takes over', async () => {
  const folder = newFolder()
  const child = start('halfFill', folder)
  const half = await child.next()
  const folders = await FolderCache.open(folder)
  expect([await folders.get('key'), existsSync(half)]).toEqual([undefined, true])
  const waiting = put(folders, 'key', 'whole')
  await child.kill()
  expect(readdirSync((await waiting).path)).toEqual(['file'])
  await folders.prune()
  expect(existsSync(half)).toBe(false)
})

test('a filler that fails, overflows, is aborted or asks for itself leaves nothing', async () => {
  const folder = newFolder()
  const folders = await FolderCache.open(folder, { maxSize: 5 })
  const failing = (path) => Promise.reject(writing('half')(path) ?? 'down')
  expect(await failureOf(folders.getOrFetch('key', failing))).toBe('down')
  expect(await failureOf(put(folders, 'key', 'too long'))).toMatchObject({ code: 'CEZVE_TOO_LARGE' })
  await expect(folders.getOrFetch('key', () => put(folders, 'key', 'x'))).rejects.toThrow('wait for itself')
  expect(filesIn(folder)).toEqual([])

  const hanging = manualLoader()
  const controller = new AbortController()
  const aborted = failureOf(folders.getOrFetch('key', hanging, { signal: controller.signal }))
  await until(() => hanging.calls[0])
  controller.abort('enough')
  expect([await aborted, textIn(await put(folders, 'key', 'next'))]).toEqual(['enough', 'next'])
  hanging.calls[0].resolve()
  await until(() => !existsSync(hanging.calls[0].key))
  expect(textIn(await put(folders, 'key', 'never'))).toBe('next')
})

test.each([
  ['none', ['kept', 'kept', 'kept', 'refilled']],
  ['quick', ['kept', 'refilled', 'refilled', 'refilled']],
  ['content', ['refilled', 'refilled', 'refilled', 'refilled']],
])('validation %s', async (validation, expected) => {
  const folders = await FolderCache.open(newFolder(), { validation })
  const changes = [
    writing('BBB'),
    writing('longer'),
    (path) => rmSync(join(path, 'file')),
    (path) => rmSync(path, { recursive: true }),
  ]
  const outcomes = []
  for (const [at, change] of changes.entries()) {
    const { path } = await put(folders, `${at}`, 'aaa')
    expect((await put(folders, `${at}`, 'aaa')).path).toBe(path)
    change(path)
    outcomes.push((await put(folders, `${at}`, 'aaa')).path === path ? 'kept' : 'refilled')
  }
  expect(outcomes).toEqual(expected)
  expect((await folders.verify()).removed).toHaveLength(
    expected.filter((outcome) => outcome === 'kept').length,
  )
})

test('invalidate removes the folder of one origin', async () => {
  const folders = await FolderCache.open(newFolder())
  for (const origin of ['a', 'b']) await put(folders, 'key', origin, { origin })
  await folders.invalidate('key', { origin: 'a' })
  expect((await folders.list()).map(({ origin }) => origin)).toEqual(['b'])
})

test('a prune that fails after a fill is a failure of maintenance, and the folder is given out', async () => {
  const [place, onError] = [newFolder(), vi.fn()]
  let readings = 0
  // The fill reads the clock for its record and for its first use, and then the prune does.
  const clock = () => (readings++ < 2 ? 0 : Number.NaN)
  const folders = await FolderCache.open(place, { clock, onError })
  expect(textIn(await put(folders, 'key', 'filled'))).toBe('filled')
  expect(onError.mock.calls).toEqual([
    [expect.any(RangeError), { source: 'maintenance', key: undefined, name: place }],
  ])
})

test('layers are searched in order, and only the first writable one is written', async () => {
  const [image, own, shared] = range(3).map(newFolder)
  await put(await FolderCache.open(image, { clock: () => 0 }), 'both', 'image')
  for (const key of ['both', 'last']) await put(await FolderCache.open(shared), key, 'shared')
  const before = filesIn(image)
  const folders = await FolderCache.open([{ folder: image, readOnly: true }, own, { folder: shared }])
  expect(folders.layers).toEqual(
    [image, own, shared].map((folder) => ({ folder, readOnly: folder === image })),
  )
  const layers = []
  for (const key of ['both', 'last', 'new']) layers.push((await put(folders, key, 'own')).layer)
  expect(layers).toEqual([image, shared, own])
  await folders.invalidateAll()
  expect([await keysOf(folders), filesIn(image)]).toEqual([['both'], before])

  const frozen = await FolderCache.open({ folder: join(image, 'absent'), readOnly: true })
  expect(await failureOf(put(frozen, 'key', 'x'))).toMatchObject({ code: 'CEZVE_READ_ONLY' })
  expect(existsSync(join(image, 'absent'))).toBe(false)
})

test('a layer that cannot be written to is found to be read-only, and serves', async () => {
  const folder = newFolder()
  await put(await FolderCache.open(folder), 'key', 'four')
  chmodSync(folder, 0o755)
  chmodSync(join(folder, 'cezve-v1/folders'), 0o555)
  try {
    expect(await start('layersAsNobody', folder, newFolder()).next()).toEqual([true, 4])
  } finally {
    chmodSync(join(folder, 'cezve-v1/folders'), 0o755)
  }
})

test('the least recently used folder goes first, but none that is in use', async () => {
  let now = 0
  const folders = await FolderCache.open(newFolder(), { maxSize: 3, clock: () => (now += 1000) })
  const held = await folders.getOrFetch('held', writing('x'))
  const twice = await folders.get('held')
  twice.release()
  twice.release()
  for (const key of ['a', 'b', 'a', 'c']) await put(folders, key, 'x')
  expect(await keysOf(folders)).toEqual(['held', 'a', 'c'])
  await folders.remove('held')
  expect([await keysOf(folders), textIn(held)]).toEqual([['a', 'c'], 'x'])
  held.release()
  expect([(await folders.prune()).strayFiles, existsSync(held.path)]).toEqual([1, false])
})

test('a folder that another process uses outlives its age, until that process is killed', async () => {
  const folder = newFolder()
  let skew = 0
  const folders = await FolderCache.open(folder, { clock: () => Date.now() + skew })
  await put(folders, 'key', 'x')
  const child = start('useFolder', folder)
  const path = await child.next()
  skew = 8 * 86_400_000
  expect([(await folders.prune()).removed, existsSync(path), await folders.get('key')]).toEqual([
    [],
    true,
    undefined,
  ])
  await child.kill()
  expect(await folders.prune()).toEqual({
    removed: [{ key: 'key', size: 1, cause: 'expired' }],
    strayFiles: 0,
    freedBytes: 1,
  })
  expect(filesIn(folder)).toEqual([])
})

test('a damaged record is a miss, and bad input is named', async () => {
  const folder = newFolder()
  const folders = await FolderCache.open(folder)
  await put(folders, 'key', 'x')
  writeFileSync(
    filesIn(folder).find((path) => path.endsWith('.record')),
    'rubbish',
  )
  expect([await folders.get('key'), (await folders.prune()).strayFiles, filesIn(folder)]).toEqual([
    undefined,
    2,
    [],
  ])
  await expect(FolderCache.open([])).rejects.toThrow('at least one folder')
  await expect(FolderCache.open(folder, { validation: 'full' })).rejects.toThrow(
    'one of none, quick, content',
  )
  await expect(folders.getOrFetch('key', 'fill')).rejects.toThrow('fill must be a function')
})

test("invalidateAll also removes what a key's first fill is still making", async () => {
  const place = newFolder()
  const [folders, other] = [await FolderCache.open(place), await FolderCache.open(place)]
  let finish
  const filling = folders.getOrFetch('key', () => new Promise((resolve) => (finish = resolve)))
  await until(() => finish)
  const invalidating = other.invalidateAll()
  // Long enough for a call that does not wait to end; one that waits passes however slow it is.
  await Promise.race([invalidating, new Promise((resolve) => setTimeout(resolve, 100))])
  finish()
  ;(await filling).release()
  expect([await invalidating, await keysOf(folders)]).toEqual([1, []])
})

test('a call after a removal does not share the fill that was removed', async () => {
  const folders = await FolderCache.open(newFolder())
  let finishPrune
  vi.spyOn(folders, 'prune').mockImplementationOnce(() => new Promise((resolve) => (finishPrune = resolve)))
  const first = put(folders, 'key', 'old')
  await until(() => finishPrune)
  expect(await folders.remove('key')).toBe(true)
  const second = folders.getOrFetch('key', writing('new'))
  await settle()
  finishPrune()
  expect(textIn(await second)).toBe('new')
  ;(await second).release()
  await first
})
