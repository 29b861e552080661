import { execFileSync } from 'node:child_process'
import { existsSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { FolderCache } from 'cezve/disk'
import { poolLoader } from 'cezve/threads'
import { Piscina } from 'piscina'
import { expect, onTestFinished, test, vi } from 'vitest'
import { failureOf, newFolder, until } from '../disk/support.js'

function moduleOf(name, code) {
  const path = join(newFolder(), name)
  writeFileSync(path, code)
  writeFileSync(join(path, '../package.json'), '{}')
  return path
}

function start(source, options) {
  const loader = poolLoader(source, options)
  onTestFinished(() => loader.close())
  return loader
}

/** A module that says when it starts to load, and goes on when it is told to. */
function slowModule() {
  const path = moduleOf(
    'slow.mjs',
    `import fs from 'node:fs'
    const beside = (name) => new URL(name, import.meta.url)
    const isFirst = !fs.existsSync(beside('loading'))
    fs.writeFileSync(beside('loading'), '')
    while (isFirst && !fs.existsSync(beside('go'))) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)
    const keys = []
    export default (key) => keys.push(key) && { isFirst, keys }`,
  )
  return {
    path,
    isLoading: () => existsSync(join(path, '../loading')),
    go: () => writeFileSync(join(path, '../go'), ''),
  }
}

async function abortWhileLoading(loader, module) {
  const controller = new AbortController()
  const aborted = failureOf(loader('aborted', { signal: controller.signal }))
  await until(module.isLoading)
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => vi.useRealTimers())
  controller.abort('enough')
  expect([await aborted, loader.pending]).toEqual(['enough', 0])
}

test.each(['its own', 'handed in'])(
  'an abort ends no thread that is loading its module, on a pool %s',
  async (kind) => {
    const module = slowModule()
    const pool =
      kind === 'handed in' ? new Piscina({ filename: module.path, minThreads: 1, maxThreads: 1 }) : undefined
    onTestFinished(() => pool?.destroy())
    const loader = pool ? start(pool, { maxQueue: 0 }) : start(module.path, { maxThreads: 1, maxQueue: 0 })
    await abortWhileLoading(loader, module)
    module.go()
    expect(await loader('next')).toEqual({ isFirst: true, keys: ['next'] })
  },
)

test('a module that never finishes loading has its thread ended after all', async () => {
  const module = slowModule()
  const loader = start(module.path, { maxThreads: 1 })
  await abortWhileLoading(loader, module)
  vi.advanceTimersByTime(3000)
  vi.useRealTimers()
  expect(await loader('next')).toEqual({ isFirst: false, keys: ['next'] })
})

test.each([
  ['a.cjs', 'module.exports = (key) => key + 1', undefined, 'a.cjs'],
  ['a.cjs', 'Object.assign(exports, { ["ne" + "xt"]: (key) => key + 1 })', 'next', 'a.cjs'],
  ['a.js', 'exports.__esModule = true; exports.default = (key) => key + 1', undefined, 'a'],
  ['a #1.mjs', 'export default Promise.resolve((key) => key + 1)', undefined, 'a #1.mjs'],
  ['a.cjs', 'module.exports = Promise.resolve((key) => key + 1)', undefined, 'a.cjs'],
])('finds the export of %s: %s', async (name, code, exportName, given) => {
  expect(await start(join(moduleOf(name, code), '..', given), { exportName })(1)).toBe(2)
})

test('names an export that is missing', async () => {
  const loader = start(moduleOf('a.mjs', 'export default () => 1'), { exportName: 'other' })
  await expect(loader(1)).rejects.toThrow('no function named "other"')
})

test('the CommonJS build finds the entry file too', () => {
  const path = moduleOf('a.mjs', 'export default () => new Error().stack')
  const program = `require('./dist/cjs/threads').poolLoader(process.argv[1])(1).then(console.log)`
  expect(execFileSync(process.execPath, ['-e', program, path], { encoding: 'utf8' })).toContain(
    'cezve-pool-entry',
  )
})

test('a folder that a task has released is free at once', async () => {
  const place = newFolder()
  const build = moduleOf(
    'build.mjs',
    `import { FolderCache } from '${pathToFileURL(resolve('dist/disk/index.js'))}'
    export default async (place) => {
      const built = await (await FolderCache.open(place)).getOrFetch('site', () => {})
      built.release()
      return built.path
    }`,
  )
  const path = await start(build)(place)
  expect([await (await FolderCache.open(place)).invalidateAll(), existsSync(path)]).toEqual([1, false])
})
