import { execFileSync } from 'node:child_process'
import { getHeapStatistics } from 'node:v8'
import { Cache } from 'cezve'
import { SharedCache } from 'cezve/threads'
import { afterEach, expect, test, vi } from 'vitest'

const MIB = 2 ** 20
const boundOf = (size) => Cache.builder().maxMemory(size).build().policy().maxMemory
const containerOf = (bytes) => vi.spyOn(process, 'constrainedMemory').mockReturnValue(bytes)
afterEach(() => vi.restoreAllMocks())

test.each([0, undefined, 2 ** 64])(
  "with a container's limit of %s, a share is of the heap's limit",
  (limit) => {
    containerOf(limit)
    expect(boundOf('25%')).toBe(Math.floor(getHeapStatistics().heap_size_limit / 4))
  },
)

test("a share is of the container's limit when that is lower", () => {
  containerOf(200 * MIB)
  expect(['25%', ' 12.5 % ', '100%', '0%'].map(boundOf)).toEqual([50 * MIB, 25 * MIB, 200 * MIB, 0])
  const cache = Cache.builder().maxMemory('1 MiB').build()
  cache.setMaxMemory('10%')
  expect(cache.policy().maxMemory).toBe(20 * MIB)
  expect(SharedCache.builder().maxMemory('1%').build().policy().maxMemory).toBe(2 * MIB)
})

test.each(['101%', '-5%', '%', '25%%', '25 MiB%', '1,5%'])('%s is refused', (size) => {
  expect(() => boundOf(size)).toThrow(
    `maxMemory must be a size, or a share from "0%" to "100%", but got "${size}"`,
  )
})

test('memoryCorrection takes a boolean', () => {
  expect(() => Cache.builder().memoryCorrection()).toThrow('memoryCorrection must be true or false')
})

test("without Node's globals the bound works, and a share is refused with the reason", () => {
  const program = `
    const { stdout } = process
    const values = [new Uint8Array(100), new Map([[1, 2]]), /a/, new Error('x'), new URL('https://example.com/')]
    for (const name of ['process', 'Buffer', 'SharedArrayBuffer']) delete globalThis[name]
    const { Cache } = await import('./dist/index.js')
    const cache = Cache.builder().maxMemory('4 MiB').build()
    for (let id = 0; id < 6000; id++) cache.insert('a key of some length ' + id, { text: 'x'.repeat(1000) + id, other: values[id % 5] })
    const { totalBytes, correctionFactor } = cache.memoryStats()
    let refusal
    try { cache.setMaxMemory('25%') } catch ({ message }) { refusal = message }
    stdout.write(JSON.stringify([Math.round(totalBytes / 2 ** 20), correctionFactor, cache.get('a key of some length 5999').text.length, refusal]))`
  expect(JSON.parse(execFileSync(process.execPath, ['--input-type=module', '-e', program]))).toEqual([
    4,
    1,
    1004,
    expect.stringContaining('this runtime does not tell its memory limit'),
  ])
})
