import { readdirSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { expect, test } from 'vitest'

const ENGINE = ['common', 'policy', 'engine']
const CORE = [...ENGINE, 'memory', 'loading', 'cache']

/** For each folder of src/, the others that it may import. */
const MAY_IMPORT = {
  'index.ts': CORE,
  common: [],
  memory: ['common'],
  policy: ['common'],
  engine: ENGINE,
  loading: ENGINE,
  cache: CORE,
  codecs: ['common'],
  policies: CORE,
  metrics: CORE,
  'lru-cache': CORE,
  keyv: CORE,
  snapshot: [...CORE, 'codecs'],
  threads: [...CORE, 'codecs'],
  tiers: [...CORE, 'codecs'],
  redis: [...CORE, 'codecs', 'tiers'],
  disk: [...CORE, 'codecs', 'tiers'],
  http: [...CORE, 'codecs', 'tiers', 'disk'],
  simulator: [...CORE, 'policies'],
  commands: [...CORE, 'disk'],
  cli: [...CORE, 'simulator', 'disk', 'commands'],
}

const sources = readdirSync('src', { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((native) => {
    const file = native.replaceAll('\\', '/')
    const text = readFileSync(`src/${file}`, 'utf8')
    const paths = [...text.matchAll(/(?:from |import\()'(\.[^']+)'/g)]
    const targets = paths.map(([, path]) => posix.join(posix.dirname(file), path))
    return { file, folder: file.split('/')[0], text, targets }
  })
const outsideTheEngine = sources.filter(({ folder }) => folder !== 'engine')

function importsThat(files, isWrong) {
  return files.flatMap((source) =>
    source.targets.filter((target) => isWrong(target, source)).map((target) => `${source.file} → ${target}`),
  )
}

test('imports go one way', () => {
  const isWrong = (target, { folder }) => ![folder, ...MAY_IMPORT[folder]].includes(target.split('/')[0])
  expect(importsThat(sources, isWrong)).toEqual([])
})

test('the engine is imported through its entry file alone', () => {
  const isWrong = (target) => target.startsWith('engine/') && target !== 'engine/index.js'
  expect(importsThat(outsideTheEngine, isWrong)).toEqual([])
})

test("nothing reaches past the engine's door, or patches a method", () => {
  const trespass = /\b(engine|door)(\.(table|bound|slots|index)\b|\[|\.\w+ = | as )/
  expect(outsideTheEngine.filter(({ text }) => trespass.test(text)).map(({ file }) => file)).toEqual([])
})

test('no folder has more than 18 files directly in it', () => {
  const folders = sources.map(({ file }) => posix.dirname(file))
  const isCrowded = (folder) => folders.filter((other) => other === folder).length > 18
  expect([...new Set(folders)].filter(isCrowded)).toEqual([])
})

test("each subpath's entry file opens with what it is for", () => {
  const entries = sources.filter(
    ({ file }) => /^([\w-]+\/)?index\.ts$/.test(file) && file !== 'engine/index.ts',
  )
  expect(entries.filter(({ text }) => !text.startsWith('// cezve')).map(({ file }) => file)).toEqual([])
})
