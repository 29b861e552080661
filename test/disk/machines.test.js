// Files that are busy, names that fold, few descriptors, and systems where the lock addon does not load as it is.
import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inspect } from 'node:util'
import { contentId, DiskCache, FolderCache } from 'cezve/disk'
import { expect, onTestFinished, test, vi } from 'vitest'
import { manualLoader } from '../support/helpers.js'
import { failureOf, filesIn, foldCase, keysOf, newFolder, setUp, start, textOf, until } from './support.js'

const MACHINE = fileURLToPath(new URL('machine.js', import.meta.url))
const isLinux = process.platform === 'linux'
const hasDeno = spawnSync('deno', ['--version']).status === 0

/** Makes deleting and replacing fail for the paths that `isBusy` picks, until the result is called. */
function makeBusy(isBusy, code = 'EBUSY') {
  const spies = [
    [fs, 'unlinkSync'],
    [fs, 'renameSync'],
    [fs.promises, 'rm'],
  ].map(([owner, name]) => {
    const real = owner[name]
    return vi.spyOn(owner, name).mockImplementation((...values) => {
      if (!values.some((path) => typeof path === 'string' && isBusy(path))) return real(...values)
      throw Object.assign(new Error(`${code}: ${name}`), { code })
    })
  })
  const free = () => spies.forEach((spy) => void spy.mockRestore())
  onTestFinished(free)
  return free
}

const put = async (folders, key) => {
  const folder = await folders.getOrFetch(key, (path) => fs.writeFileSync(join(path, 'file'), key))
  folder.release()
  return folder.path
}

test.each(['names', 'content', 'records'])(
  'a file in %s that will not go stops nothing, and goes later',
  async (part) => {
    const onError = vi.fn()
    const { disk, root, reopen } = await setUp({ maxSize: 6, onError })
    await disk.insert('tool', 'exe', { fileName: 'tool.exe' })
    const [busy] = filesIn(root, part)
    const free = makeBusy((path) => path === busy)
    for (const key of ['aaa', 'bbb', 'ccc']) await disk.insert(key, key)
    await disk.get('bbb')
    expect(onError).toHaveBeenCalledExactlyOnceWith(
      expect.objectContaining({ code: 'EBUSY' }),
      expect.objectContaining({ source: 'maintenance' }),
    )
    expect([await keysOf(await reopen()), await disk.totalSize()]).toEqual([['ccc', 'bbb'], 6])
    free()
    await (await reopen()).invalidateAll()
    expect(filesIn(root)).toEqual([join(root, 'index')])
  },
)

test('an invalidation is final though no file will go, even if the index is lost', async () => {
  const { disk, root, reopen } = await setUp({ onError() {} })
  await disk.insert('key', 'old')
  const free = makeBusy(() => true, 'EACCES')
  expect(await disk.remove('key')).toBe(true)
  fs.rmSync(join(root, 'index'))
  expect(await (await reopen()).get('key')).toBeUndefined()
  free()
  await disk.insert('key', 'new')
  expect([await textOf(await reopen(), 'key'), filesIn(root, 'leftovers')]).toEqual(['new', []])
})

test('a removal that cannot be made final rejects', async () => {
  const { disk, root } = await setUp()
  await disk.insert('key', 'old')
  fs.writeFileSync(join(root, 'leftovers'), 'in the way')
  makeBusy(() => true, 'EACCES')
  expect(await failureOf(disk.invalidateAll())).toMatchObject({ code: 'EACCES' })
})

test('a busy program can be stored again if it is the same', async () => {
  const { disk } = await setUp({ onError() {} })
  const { path } = await disk.insert('tool', 'exe', { fileName: 'tool.exe' })
  makeBusy((each) => each === path)
  await disk.remove('tool')
  expect(await (await disk.insert('tool', 'exe', { fileName: 'tool.exe' })).text()).toBe('exe')
})

test('many busy files are not each waited for', async () => {
  const { disk } = await setUp({ onError() {} })
  for (let at = 0; at < 20; at++) await disk.insert(`${at}`, `${at}`)
  makeBusy(() => true, 'EPERM')
  const wait = vi.spyOn(Atomics, 'wait').mockReturnValue('timed-out')
  const now = vi.spyOn(performance, 'now').mockReturnValue(0)
  onTestFinished(() => [wait, now].forEach((spy) => void spy.mockRestore()))
  expect([await disk.invalidateAll(), wait.mock.calls.length]).toEqual([20, 18])
})

test('a failed load frees its key though its lock file will not go, while other loads run', async () => {
  const { disk, reopen } = await setUp({ onError() {} })
  const slow = manualLoader()
  const running = disk.getWith('slow', slow)
  await until(() => slow.calls[0])
  makeBusy((path) => path.endsWith('.load'), 'EACCES')
  await failureOf(disk.getWith('key', () => Promise.reject('down')))
  expect(await (await (await reopen()).getWith('key', () => 'next')).text()).toBe('next')
  slow.calls[0].resolve('done')
  await running
  expect(await textOf(disk, 'slow')).toBe('done')
})

test('folders that will not go are forgotten, and go later', async () => {
  const [place, onError] = [newFolder(), vi.fn()]
  let now = 0
  const open = () => FolderCache.open(place, { maxSize: 2, onError, clock: () => (now += 1000) })
  const folders = await open()
  await put(folders, 'a')
  await put(folders, 'b')
  const busy = fs.readdirSync(join(place, 'cezve-v1/folders'))
  const free = makeBusy((path) => busy.includes(basename(path)), 'EACCES')
  expect([await folders.remove('b'), await (await open()).get('b')]).toEqual([true, undefined])
  for (const key of 'cde') await put(folders, key)
  expect([await keysOf(folders), onError.mock.calls[0][0].code]).toEqual([['d', 'e'], 'EACCES'])
  free()
  await (await open()).invalidateAll()
  expect(filesIn(place)).toEqual([])
})

test("another user's folder is served, and is forgotten in its turn", async () => {
  const place = newFolder()
  let now = 0
  const folders = await FolderCache.open(place, { maxSize: 2, onError() {}, clock: () => (now += 1000) })
  const path = await put(folders, 'a')
  const [lock] = filesIn(place, 'cezve-v1/locks')
  const { openSync } = fs
  const spy = vi.spyOn(fs, 'openSync').mockImplementation((file, flags, mode) => {
    if (file === lock && flags !== 'r') throw Object.assign(new Error('denied'), { code: 'EACCES' })
    return openSync(file, flags, mode)
  })
  onTestFinished(() => spy.mockRestore())
  expect(await put(folders, 'a')).toBe(path)
  for (const key of 'bc') await put(folders, key)
  expect([await keysOf(folders), fs.existsSync(path)]).toEqual([['b', 'c'], true])
})

test.skipIf(process.platform === 'win32').each([
  ['a small write', ({ disk }) => disk.insert('key', 'secret')],
  ['a large write', ({ disk }) => disk.insert('key', Buffer.alloc(200_000))],
  ['a read', ({ disk }) => disk.get('key')],
  ['a lock', ({ disk }) => disk.withLock(() => {})],
  ['a fill', ({ folders }) => put(folders, 'key')],
])('a private folder that was deleted is private again after %s (needs modes)', async (_, use) => {
  const place = newFolder()
  const caches = { disk: await DiskCache.open(place), folders: await FolderCache.open(place) }
  fs.rmSync(place, { recursive: true })
  await use(caches)
  expect(fs.statSync(place).mode & 0o777).toBe(0o700)
})

test('a folder is not stored if the cache was deleted while it was filled', async () => {
  const place = newFolder()
  const folders = await FolderCache.open(place)
  const filling = folders.getOrFetch('key', (path) => {
    fs.writeFileSync(join(path, 'early'), '')
    fs.rmSync(place, { recursive: true })
    fs.mkdirSync(join(path, 'late'), { recursive: true })
  })
  expect([(await failureOf(filling)).code, await folders.get('key')]).toEqual(['CEZVE_GONE', undefined])
})

test('the marks of version 1 are honoured', async () => {
  const folder = newFolder()
  for (const fixture of ['layout-1', 'leftovers-1']) {
    fs.cpSync(new URL(`fixtures/${fixture}`, import.meta.url), folder, { recursive: true })
  }
  for (const lost of ['index', 'content/1e']) fs.rmSync(join(folder, 'cezve-v1', lost), { recursive: true })
  const clock = () => 1_700_000_010_000
  const caches = [await DiskCache.open(folder, { clock }), await FolderCache.open(folder, { clock })]
  expect([await keysOf(caches[0]), await keysOf(caches[1])]).toEqual([[], []])
  expect(filesIn(folder)).toEqual([join(folder, 'cezve-v1/index')])
})

test('a name that differs only by case replaces the old one where case is folded', async () => {
  const { disk, root } = await setUp()
  foldCase(join(root, 'names'))
  await disk.insert('report', 'a,b', { fileName: 'Report.csv' })
  await disk.insert('report', 'a,b', { fileName: 'report.csv' })
  await disk.prune()
  expect(await textOf(disk, 'report')).toBe('a,b')
})

test.skipIf(!isLinux).each([
  ['crowd', '400\n'],
  ['foldersAndDownloads', '140\n'],
  ['nestedFills', '10\n'],
])('parallel calls get by on 64 descriptors: %s (Linux only)', (role, output) => {
  const command = ['-c', 'ulimit -n 64 && exec "$@"', 'sh', process.execPath, MACHINE, role, newFolder()]
  expect(execFileSync('sh', command, { encoding: 'utf8' })).toBe(output)
})

for (const [name, canRun, command] of [
  ['Alpine (needs Linux)', isLinux, [process.execPath, MACHINE, 'alpine']],
  ['Deno (needs deno on the PATH)', hasDeno, ['deno', 'run', '-A', '--no-lock', MACHINE, 'plain']],
]) {
  test.skipIf(!canRun)(`a process on ${name} takes the same locks as others`, async () => {
    const folder = newFolder()
    const run = () => execFileSync(command[0], [...command.slice(1), folder], { encoding: 'utf8' })
    const holder = start('lock', folder)
    await holder.next()
    expect(run()).toBe('value TimeoutError\n')
    await holder.kill()
    expect(run()).toBe('value locked\n')
  })
}

test('where no lock can be had, the error gives the cause', () => {
  const output = execFileSync(process.execPath, [MACHINE, 'brokenAddon', newFolder()], { encoding: 'utf8' })
  expect(output).toMatch(/^CEZVE_NO_LOCKS .*wrong ELF class/)
})

test('console.log shows the bound, the count and the hit ratio, and no key or value', async () => {
  const { disk, folder } = await setUp({ maxSize: '1 MiB' })
  await disk.getWith('secret', () => 'secret')
  await disk.get('secret')
  const folders = await FolderCache.open(folder, { maxSize: '1 MiB' })
  for (const key of ['secret', 'secret']) await put(folders, key)
  for (const cache of [disk, folders]) {
    expect(inspect(cache)).toMatch(
      /^\w+Cache { name: "[^"]+", maxSize: "1 MiB",.* entryCount: 1, hitRatio: 0.5 }$/,
    )
  }
})

test('an argument that would be ignored is refused, unless the result is right without it', async () => {
  const { disk, folder } = await setUp()
  const folders = await FolderCache.open(folder)
  const entry = await disk.insert('a', 'value')
  for (const [call, advice] of [
    [() => disk.get('a', () => 'loaded'), 'getWith'],
    [() => disk.invalidateAll({ group: 'g' }), 'invalidateGroup'],
    [() => disk.invalidateAll(['b']), 'invalidateGroup'],
    [() => disk.entryCount({ group: 'g' }), 'list({ group })'],
    [() => disk.prune({ maxSize: 1 }), 'DiskCache.open'],
    [() => folders.invalidateAll({ origin: 'o' }), 'invalidate(key, { origin })'],
    [() => entry.text('base64'), 'toString("base64")'],
    [async () => entry.stream({ start: 1 }), 'createReadStream'],
    [async () => contentId('a', 'md5'), 'node:crypto'],
  ]) {
    expect(await failureOf(call())).toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining(advice),
    })
  }
  expect(await Promise.all(['a'].map(disk.get, disk))).toEqual([entry])
  expect(await disk.prune().then(disk.entryCount.bind(disk))).toBe(1)
  expect(['value'].map(contentId)).toEqual([entry.digest])
})
