// Fails each call to the file system in turn, with each error, and checks what is left.
import nodeFs from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { DiskCache, FolderCache } from '../../build/disk/index.js'
import { replaceFileSystem } from '../../build/disk/system/file-system.js'
import { filesIn, newFolder } from './support.js'

const CODES = ['EBUSY', 'EPERM', 'EACCES', 'ENOSPC', 'EMFILE']
const PASSING = ['EBUSY', 'EPERM']
const DELETIONS = ['unlinkSync', 'rmdirSync', 'rm']
const LARGE = 'L'.repeat(1_100_000)
const clock = () => 1000

// The back-off keeps its tries, and loses its pauses.
vi.mock('node:timers/promises', async (original) => {
  const timers = await original()
  return { ...timers, setTimeout: () => timers.setImmediate() }
})

afterEach(() => {
  replaceFileSystem(nodeFs)
  vi.restoreAllMocks()
})

/** Fails the call with the number `at`. If `isLasting`, that call on that file goes on failing. */
function failing(at, code, isLasting) {
  const fault = { name: undefined, open: 0 }
  let calls = 0
  let subject
  const wrap = (target) =>
    new Proxy(target, {
      get(_, name) {
        if (name === 'promises') return wrap(target.promises)
        const call = target[name]
        if (typeof call !== 'function') return call
        return (...values) => {
          const file = name === 'renameSync' ? values[1] : values[0]
          // A close frees its descriptor even when it fails.
          if (name.startsWith('close')) fault.open--
          else if (calls++ === at || (isLasting && name === fault.name && file === subject)) {
            ;[fault.name, subject] = [name, file]
            const error = Object.assign(new Error(`${code}: ${name}`), { code })
            if (name.endsWith('Sync')) throw error
            return Promise.reject(error)
          }
          const result = call.apply(target, values)
          if (name === 'openSync') fault.open++
          return name === 'open' ? result.then((handle) => ++fault.open && wrap(handle)) : result
        }
      },
    })
  replaceFileSystem(wrap(nodeFs))
  return fault
}

/** Each call gets every error, once or for good, as the seed decides. */
async function atEachCall(run) {
  vi.spyOn(Atomics, 'wait').mockReturnValue('timed-out')
  const lasting = fc.sample(fc.boolean(), { seed: 18, numRuns: 2000 })
  for (let at = 0, runs = 0; ; at++) {
    for (const code of CODES) {
      const isLasting = lasting[runs++]
      const attempt = async (work) => {
        const fault = failing(at, code, isLasting)
        const [outcome] = await Promise.allSettled([work()])
        replaceFileSystem(nodeFs)
        const label = `call ${at}, ${fault.name}, ${code}${isLasting ? ' for good' : ''}`
        const isRejected = outcome.status === 'rejected'
        expect(fault.open, label).toBe(0)
        if (isRejected) {
          expect(outcome.reason.code, label).toBe(code)
          expect(DELETIONS, label).not.toContain(fault.name)
          if (!isLasting && PASSING.includes(code))
            expect(fault.name, label).not.toMatch(/^(rename|open|writeFile)/)
        }
        return { label, isRejected, isPastTheEnd: fault.name === undefined }
      }
      if (await run(attempt)) return at
    }
  }
}

const named = (fileName) => ({ fileName, tags: ['t'] })

test.each([
  ['a replacement', (disk) => disk.insert('key', 'new', named('b')), 'new'],
  ['a change of name', (disk) => disk.insert('key', 'old', named('b')), 'old'],
  ['a load', (disk) => disk.getWith('third', () => 'load'), undefined],
  ['an eviction', (disk) => disk.insert('third', 'four'), undefined],
  ['a removal', (disk) => disk.remove('key'), undefined],
  ['an invalidation', (disk) => disk.invalidateTag('t'), undefined],
  ['a read', (disk) => disk.getBytes('key'), 'old'],
  ['a check', (disk) => disk.verify(), 'old'],
  ['a large stream', (disk) => disk.insert('key', Readable.from([LARGE])), LARGE, 1_100_005],
])(
  '%s survives the failure of any call',
  async (_, work, expected, maxSize = 9) => {
    const folder = newFolder()
    const calls = await atEachCall(async (attempt) => {
      const root = join(folder, 'cezve-v1')
      const onError = vi.fn()
      const open = () => DiskCache.open(folder, { maxSize, clock, onError })
      const disk = await open()
      await disk.insert('key', 'old', named('a'))
      await disk.insert('other', 'other')
      const { label, isRejected, isPastTheEnd } = await attempt(() => work(disk))

      const later = await open()
      const value = (await later.getBytes('key'))?.toString()
      // An entry whose files could not be read is forgotten, and that is reported.
      const allowed = isRejected ? [expected, 'old', undefined] : [expected]
      if (onError.mock.calls.length > 0 && expected === 'old') allowed.push(undefined)
      expect(allowed.includes(value), label).toBe(true)
      expect(await later.totalSize(), label).toBeLessThanOrEqual(maxSize)
      await disk.insert('next', 'x')
      await later.invalidateAll()
      await later.prune()
      expect(filesIn(folder), label).toEqual([join(root, 'index')])
      return isPastTheEnd
    })
    expect(calls).toBeGreaterThan(7)
  },
  600_000,
)

const writing = (text) => (folder) => nodeFs.writeFileSync(join(folder, 'file'), text)
const put = async (folders, key, text) => (await folders.getOrFetch(key, writing(text))).release()

test.each([
  ['a fill that evicts', (folders) => put(folders, 'other', 'new'), false],
  ['a removal', (folders) => folders.remove('key'), true],
])(
  '%s of a folder survives the failure of any call',
  async (_, work, isFinal) => {
    const folder = newFolder()
    const calls = await atEachCall(async (attempt) => {
      let now = 0
      const open = () =>
        FolderCache.open(folder, { maxSize: 5, validation: 'none', clock: () => (now += 1000), onError() {} })
      const folders = await open()
      await put(folders, 'key', 'old')
      const { label, isRejected, isPastTheEnd } = await attempt(() => work(folders))

      const later = await open()
      const found = await later.get('key')
      const value = found && nodeFs.readFileSync(join(found.path, 'file'), 'utf8')
      found?.release()
      expect(isFinal && !isRejected ? [undefined] : ['old', undefined], label).toContain(value)
      await later.invalidateAll()
      await later.prune()
      expect(filesIn(folder), label).toEqual([])
      return isPastTheEnd
    })
    expect(calls).toBeGreaterThan(7)
  },
  600_000,
)
