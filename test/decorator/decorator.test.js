import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { Cache, cached } from 'cezve'
import { expect, onTestFinished, test, vi } from 'vitest'

function node(...args) {
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' })
  return (stdout + stderr).trim()
}

test.each([
  ['standard decorators', [], '__esDecorate'],
  ['experimentalDecorators', ['--experimentalDecorators', '--emitDecoratorMetadata'], '__decorate'],
])('@cached works as TypeScript compiles it with %s', (_name, flags, helper) => {
  // Inside the repository, so that the output finds the built package.
  mkdirSync('out', { recursive: true })
  const folder = mkdtempSync(join('out', 'decorator-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const options =
    '--ignoreConfig --strict --skipLibCheck --target es2022 --module nodenext --types node'.split(' ')
  const files = ['--rootDir', 'test/decorator', '--outDir', folder, 'test/decorator/program.ts']
  expect(node('node_modules/typescript/bin/tsc', ...options, ...flags, ...files)).toBe('')
  expect(readFileSync(join(folder, 'program.js'), 'utf8')).toContain(helper)
  expect(node('--expose-gc', join(folder, 'program.js'))).toBe('done')
})

test('bad settings are refused where the class is defined', () => {
  expect(() => cached()).toThrow('must be a builder')
  expect(() => cached(Cache.builder(), { ttl: 5 })).toThrow('"ttl"')
  expect(() => cached(Cache.builder().maxCapacity(1).maxMemory('1 MiB'))).toThrow('but got both')
})

test("the metadata that an earlier decorator put on the method's function is kept", () => {
  const defineMetadata = vi.fn()
  const api = { getOwnMetadataKeys: () => ['path'], getOwnMetadata: () => '/users', defineMetadata }
  Object.assign(Reflect, api)
  onTestFinished(() => {
    for (const name of Object.keys(api)) delete Reflect[name]
  })
  const { value } = cached(Cache.builder())({}, 'find', { value() {} })
  expect(defineMetadata).toHaveBeenCalledExactlyOnceWith('path', '/users', value)
})
