import { execFileSync, spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

const CORE = /^(common|engine|memory|loading|cache)\/|^policy\//
const { exports } = JSON.parse(readFileSync('package.json', 'utf8'))
const LAYERS = Object.keys(exports).flatMap((path) => /^\.\/([\w-]+)$/.exec(path)?.[1] ?? [])

/** The files that a new process compiles to import `specifier` and run `then`, and the addons that it opens. */
function loadedBy(specifier, then = '') {
  const program = `
    import { Session } from 'node:inspector'
    const addons = []
    const { dlopen } = process
    process.dlopen = (...args) => (addons.push(args[1]), dlopen(...args))
    const layer = await import('${specifier}')
    ${then}
    const urls = []
    const session = new Session()
    session.connect()
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url))
    session.post('Debugger.enable')
    console.log(JSON.stringify({ urls, addons }))`
  const { urls, addons } = JSON.parse(execFileSync(process.execPath, ['--input-type=module', '-e', program]))
  const files = urls
    .filter((url) => url.startsWith('file:') && !url.includes('[eval'))
    .map((url) => relative('.', fileURLToPath(url)).replaceAll('\\', '/'))
  return { files: files.sort(), addons }
}

const classesIn = (text) =>
  [...text.matchAll(/^(?:export )?(?:abstract )?class (\w+)|^(?:const|var) (\w+) = class\b/gm)].map(
    ([, declared, assigned]) => declared ?? assigned,
  )

/** The names of the classes in the source files that `isWanted` picks. */
function sourceClasses(isWanted) {
  const files = readdirSync('src', { recursive: true }).map((file) => file.replaceAll('\\', '/'))
  return files
    .filter((file) => file.endsWith('.ts') && isWanted(file))
    .flatMap((file) => classesIn(readFileSync(join('src', file), 'utf8')))
}

test('importing the root and using a cache loads the core alone, and no addon', () => {
  const { files, addons } = loadedBy('cezve', `layer.Cache.builder().maxCapacity(9).build().insert('key', 1)`)
  expect(files).toEqual(['dist/core.js', 'dist/index.js'])
  expect(addons).toEqual([])
})

test('the core holds no class of a layer, and no optional policy', async () => {
  const text = readFileSync('dist/core.js', 'utf8')
  const ofTheCore = sourceClasses((file) => CORE.test(file))
  expect(classesIn(text)).toContain('Cache')
  expect(classesIn(text).filter((name) => !ofTheCore.includes(name))).toEqual([])

  const [root, core, policies] = await Promise.all([
    import('cezve'),
    import('../dist/core.js'),
    import('cezve/policies'),
  ])
  expect(Object.keys(policies).filter((name) => name in core && !(name in root))).toEqual([])
})

test('a stack trace leads to the source, by name and line', () => {
  const program = "require('cezve').Cache.builder().maxCapacity(-1)"
  const { stderr } = spawnSync(process.execPath, ['--enable-source-maps', '-e', program], {
    encoding: 'utf8',
  })
  const [, line] = /at checkMaxCapacity \(.*settings\.ts:(\d+)/.exec(stderr)
  expect(readFileSync('src/cache/settings.ts', 'utf8').split('\n')[line - 1]).toContain("'maxCapacity'")
})

test('the exports keep their names, and carry nothing hidden', async () => {
  const root = await import('cezve')
  expect(Object.values(root).map(({ name }) => name)).toEqual(Object.keys(root))
  expect(Object.getOwnPropertySymbols(root.Cache)).toEqual([])
})

test.each(LAYERS)('cezve/%s loads no second core, other layer, package or addon', (name) => {
  const { files, addons } = loadedBy(`cezve/${name}`)
  expect(files).toContain(exports[`./${name}`].default.slice('./'.length))
  expect(files.filter((file) => !file.startsWith('dist/'))).toEqual([])
  expect(addons).toEqual([])

  const folders = { commands: 'commands|disk' }[name] ?? name
  const own = name === 'policies' ? /^polic(y|ies)\// : new RegExp(`^(${folders}|codecs|common)/`)
  const allowed = sourceClasses((file) => own.test(file))
  const loaded = files
    .filter((file) => file.startsWith('dist/') && file !== 'dist/core.js')
    .flatMap((file) => classesIn(readFileSync(file, 'utf8')))
  expect(loaded.filter((found) => !allowed.includes(found))).toEqual([])
})
