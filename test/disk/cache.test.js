import { createHash } from 'node:crypto'
import { createReadStream, existsSync, readFileSync, statSync } from 'node:fs'
import { homedir } from 'node:os'
import { basename, join, sep } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pathToFileURL } from 'node:url'
import { contentId, DiskCache } from 'cezve/disk'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { failureOf, filesIn, keysOf, newFolder, setUp, textOf, until } from './support.js'

test.each([0, 1, 131_072, 131_073, 2_500_000])('keeps %i bytes, however they come', async (size) => {
  const { disk, reopen, root } = await setUp()
  const bytes = Buffer.alloc(size, 'abcdefg')
  const halves = [bytes.subarray(0, size >> 1), bytes.subarray(size >> 1)]
  const values = [bytes, new Uint8Array(bytes), `${bytes}`, Readable.from(halves), new Blob(halves).stream()]
  for (const [at, value] of values.entries()) await disk.insert(`${at}`, value)

  const entries = await (await reopen()).list()
  expect(entries).toHaveLength(5)
  for (const entry of entries) {
    expect(entry).toMatchObject({ size, digest: createHash('sha256').update(bytes).digest('hex') })
    const reads = [await entry.bytes(), await buffer(entry.stream()), readFileSync(entry.path)]
    expect(reads[0].buffer.byteLength).toBe(size)
    expect(reads.map((read) => read.equals(bytes))).toEqual([true, true, true])
  }
  expect([await disk.totalSize(), filesIn(root, 'content').length, filesIn(root, 'tmp')]).toEqual([
    size,
    1,
    [],
  ])
})

test('keeps what describes an entry, and replaces all of it', async () => {
  const { disk, root } = await setUp()
  const described = { metadata: { type: ['é', null] }, group: 'g', tags: ['t'] }
  const written = await disk.insert('a', 'één', { ...described, fileName: 'report.pdf', timeToLive: '1s' })
  expect(await disk.get('a')).toEqual(written)
  expect(written).toMatchObject({ ...described, key: 'a', size: 5, createdAt: 1000, expiresAt: 2000 })
  expect([basename(written.path), await written.text()]).toEqual(['report.pdf', 'één'])

  await disk.insert('a', 'één', { fileName: 'report.pdf' })
  expect(existsSync(written.path)).toBe(true)
  await disk.insert('a', 'two')
  expect(await disk.get('a')).toMatchObject({ metadata: undefined, group: undefined, tags: [] })
  expect(await failureOf(written.bytes())).toMatchObject({ code: 'CEZVE_GONE' })
  expect([await textOf(disk, 'a'), filesIn(root, 'names'), filesIn(root, 'tmp')]).toEqual(['two', [], []])
})

test('stores shared content once, until its last entry leaves', async () => {
  const { disk, root } = await setUp()
  const plain = await disk.insertContent(Readable.from(['sa', 'me']))
  const named = await disk.insert('named', 'same', { fileName: 'a.txt' })
  expect([plain.key, statSync(named.path).ino]).toEqual([contentId('same'), statSync(plain.path).ino])
  expect([await disk.remove(plain.key), await disk.remove(plain.key)]).toEqual([true, false])
  expect([await textOf(disk, 'named'), await disk.totalSize()]).toEqual(['same', 4])
  await disk.invalidate('named')
  expect([await disk.totalSize(), filesIn(root)]).toEqual([0, [join(root, 'index')]])
})

test('odd keys and file names give distinct entries inside the folder', async () => {
  const { disk, root, reopen } = await setUp()
  const names = [
    '',
    '.',
    '..',
    '../../x',
    '/a',
    'a\\b',
    'a\0b',
    'CON',
    'nul.txt',
    'a',
    'A',
    'a.',
    'a ',
    '\ud800',
  ]
  names.push('\ud801', '\n', '__proto__', `${'é'.repeat(5000)}.tar.gz`, '😀'.repeat(2500))
  for (const [at, name] of names.entries()) await disk.insert(name, `${at}`, { fileName: name })
  const entries = await (await reopen()).list()
  expect(entries.map(({ key, path }) => [key, readFileSync(path, 'utf8')])).toEqual(
    names.map((name, at) => [name, `${at}`]),
  )
  expect(entries.every(({ path }) => path.startsWith(join(root, 'names') + sep))).toBe(true)
  expect(entries.map(({ path }) => basename(path))).toEqual([
    ...[
      '_',
      '_',
      '._',
      '.._.._x',
      '_a',
      'a_b',
      'a_b',
      '_CON',
      '_nul.txt',
      'a',
      'A',
      'a_',
      'a_',
      '_',
      '_',
      '_',
    ],
    ...['__proto__', `${'é'.repeat(56)}.tar.gz`, '😀'.repeat(30)],
  ])
})

test('lists and invalidates by group and by tag', async () => {
  const { disk } = await setUp()
  await disk.insert('a', '1', { group: 'x' })
  await disk.insert('b', '2', { group: 'y', tags: ['x'] })
  await disk.insert('c', '3', { group: 'x' })
  await disk.insert('d', '4')
  expect(await keysOf(disk, { group: 'x' })).toEqual(['a', 'c'])
  expect([await disk.invalidateGroup('x'), await keysOf(disk)]).toEqual([2, ['b', 'd']])
  expect([await disk.invalidateTag('x'), await keysOf(disk)]).toEqual([1, ['d']])
  expect([await disk.invalidateAll(), await disk.entryCount()]).toEqual([1, 0])
})

test('the least recently used goes first, whoever used it, and also at open', async () => {
  const { disk, reopen } = await setUp({ maxSize: 3 })
  for (const key of 'abc') await disk.insert(key, key)
  await (await reopen()).get('a')
  await disk.containsKey('b')
  await disk.insert('d', 'd')
  expect(await keysOf(disk)).toEqual(['c', 'a', 'd'])
  expect(await keysOf(await reopen({ maxSize: 2 }))).toEqual(['a', 'd'])
  expect(await keysOf(await reopen({ maxCapacity: 1 }))).toEqual(['d'])
})

test('a value over maxSize is refused and disturbs nothing', async () => {
  const { disk, root } = await setUp({ maxSize: 10 })
  await disk.insert('a', '0123456789')
  const endless = new Readable({ read: () => endless.push('x') })
  for (const value of ['01234567890', endless]) {
    expect(await failureOf(disk.insert('a', value))).toMatchObject({
      code: 'CEZVE_TOO_LARGE',
      message: expect.stringContaining('maxSize, which is 10 bytes'),
    })
  }
  expect([await textOf(disk, 'a'), endless.destroyed, filesIn(root, 'tmp')]).toEqual(['0123456789', true, []])
})

test('entries expire at the earlier of maxAge and their own lifetime', async () => {
  const { disk, clock, reopen } = await setUp()
  const week = 7 * 86_400_000
  await disk.insert('none', '0', { timeToLive: 0 })
  await disk.insert('short', '1', { timeToLive: 10 })
  await disk.insert('long', '22', { timeToLive: '30d' })
  clock.now += 9
  expect(await keysOf(disk)).toEqual(['short', 'long'])
  clock.now += 1
  expect(await disk.remove('short')).toBe(false)
  clock.now = 1000 + week
  expect(await keysOf(await reopen({ maxAge: Number.POSITIVE_INFINITY, maxSize: 'Infinity' }))).toEqual([
    'long',
  ])
  expect(await disk.prune()).toEqual({
    removed: [{ key: 'long', size: 2, cause: 'expired' }],
    strayFiles: 0,
    freedBytes: 2,
  })
  expect(disk.policy()).toEqual({
    maxSize: 2 ** 30,
    maxAge: 604_800_000,
    maxCapacity: 1e6,
    loadTimeout: undefined,
  })
  expect((await reopen({ loadTimeout: 'Infinity' })).policy().loadTimeout).toBeUndefined()
})

test('writes sweep expired entries that nobody reads', async () => {
  const { disk, clock } = await setUp({ maxAge: 10 })
  for (let at = 0; at < 20; at++) await disk.insert(`old ${at}`, 'old')
  clock.now += 10
  for (let at = 0; at < 30; at++) await disk.insert('new', 'new')
  expect(await disk.entryCount()).toBe(1)
})

test('a stream that fails, or an abort, leaves the old value', async () => {
  const { disk, root, folder } = await setUp()
  await disk.insert('a', 'old')
  await expect(disk.insert('a', createReadStream(join(folder, 'absent')))).rejects.toThrow('ENOENT')
  await expect(disk.insert('a', Readable.from(['x', 5]))).rejects.toThrow('each chunk of the stream must be')

  const silent = new PassThrough()
  const controller = new AbortController()
  const aborted = failureOf(disk.insert('a', silent, { signal: controller.signal }))
  silent.write('half')
  await until(() => filesIn(root, 'tmp').some((path) => statSync(path).size === 4))
  controller.abort('enough')
  expect([await aborted, silent.destroyed]).toEqual(['enough', true])
  expect([await textOf(disk, 'a'), filesIn(root, 'tmp')]).toEqual(['old', []])
})

test('the index stays small, and keeps the order of use, under endless reads and failing loads', async () => {
  const { disk, root, reopen } = await setUp()
  const idle = await reopen()
  for (const key of 'abc') await disk.insert(key, key)
  const lines = () => readFileSync(join(root, 'index'), 'utf8').split('\n').length
  for (let step = 0; step < 5000; step++) await disk.get(step % 2 === 0 ? 'b' : 'a')
  expect(lines()).toBeLessThan(4200)
  for (let step = 0; step < 4500; step++)
    await disk.getWith(`${step}`, () => Promise.reject()).catch(() => {})
  expect(lines()).toBeLessThan(4200)
  expect([await keysOf(idle), filesIn(root, 'locks')]).toEqual([['c', 'b', 'a'], []])
})

test('a loop of calls lets the event loop turn', async () => {
  const { disk } = await setUp()
  let hasTurned = false
  setImmediate(() => {
    hasTurned = true
  })
  for (let step = 0; step < 100; step++) await disk.get('a')
  expect(hasTurned).toBe(true)
})

test('two caches on one folder behave as one LRU map', async () => {
  const step = fc.tuple(
    fc.nat(1),
    fc.constantFrom('insert', 'name', 'get', 'remove'),
    fc.constantFrom(...'abcde'),
    fc.nat(5),
  )
  const run = async (steps) => {
    const { disk, root, reopen } = await setUp({ maxSize: 8 })
    const disks = [disk, await reopen()]
    const model = new Map()
    const modelSize = () => [...new Set(model.values())].join('').length
    for (const [at, action, key, size] of steps) {
      const old = model.get(key)
      model.delete(key)
      if (action === 'remove') {
        expect(await disks[at].remove(key)).toBe(old !== undefined)
      } else if (action === 'get') {
        expect(await textOf(disks[at], key)).toBe(old)
        if (old !== undefined) model.set(key, old)
      } else {
        await disks[at].insert(key, 'x'.repeat(size), { fileName: action === 'name' ? `${at}` : undefined })
        model.set(key, 'x'.repeat(size))
        while (modelSize() > 8) model.delete(model.keys().next().value)
      }
    }
    expect([await keysOf(disk), await disk.totalSize()]).toEqual([[...model.keys()], modelSize()])
    expect(filesIn(root, 'content')).toHaveLength(new Set(model.values()).size)
    expect(await disk.verify()).toEqual({ removed: [], strayFiles: 0, freedBytes: 0 })
  }
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), run), {
    seed: 7,
    numRuns: 25,
  })
})

test('finds its folder by URL, environment variable or application', async () => {
  const home = newFolder()
  onTestFinished(() => vi.unstubAllEnvs())
  for (const name of ['HOME', 'USERPROFILE', 'LOCALAPPDATA']) vi.stubEnv(name, home)
  const folderOf = async (location) => (await DiskCache.open(location)).folder
  const application = { application: 'tool', environmentVariable: 'TOOL_CACHE' }
  expect(await folderOf(pathToFileURL(join(home, 'a b')))).toBe(join(home, 'a b'))
  vi.stubEnv('TOOL_CACHE', join(home, 'chosen'))
  expect(await folderOf(application)).toBe(join(home, 'chosen'))

  const own = { darwin: join(home, 'Library/Caches/tool'), win32: join(home, 'tool/Cache') }[process.platform]
  vi.stubEnv('TOOL_CACHE', '')
  vi.stubEnv('XDG_CACHE_HOME', join(home, 'xdg'))
  expect(await folderOf(application)).toBe(own ?? join(home, 'xdg/tool'))
  vi.stubEnv('XDG_CACHE_HOME', 'relative')
  expect(await folderOf(application)).toBe(own ?? join(homedir(), '.cache/tool'))
})

test('bad input gets an error that names it', async () => {
  const { disk, folder } = await setUp()
  const cases = [
    [() => DiskCache.open(''), 'the folder must be'],
    [() => DiskCache.open({ application: '../x' }), 'application must be'],
    [() => DiskCache.open(folder, { maxsize: 1 }), 'one of maxSize'],
    [() => DiskCache.open(folder, { maxSize: 'lots' }), 'maxSize must be a size'],
    [() => DiskCache.open(folder, { maxAge: 0 }), 'maxAge must be'],
    [() => DiskCache.open(folder, { maxCapacity: 0.5 }), 'maxCapacity must be'],
    [() => disk.get(1), 'the key must be a string'],
    [() => disk.insert(undefined, 'x'), 'the key must be a string'],
    [() => disk.insert('k'.repeat(70_000), 'x'), 'at most 65536 characters'],
    [() => disk.insert('a', {}), 'the value must be'],
    [() => disk.insert('a', 'x', { metadata: 1n }), 'metadata must be'],
    [() => disk.insert('a', 'x', { metadata: 'm'.repeat(300_000) }), 'metadata must be'],
    [() => disk.getWith('a', () => undefined), "the loader's result must be"],
    [() => disk.getWith('a', () => 'x', { replaces: {} }), 'replaces must be'],
    [() => disk.invalidateGroup(undefined), 'the group must be'],
  ]
  for (const [call, message] of cases) await expect(call()).rejects.toThrow(message)
  expect(await disk.entryCount()).toBe(0)
})
