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
  // The subpath's entry, which nothing else imports, also offers the trace recorder.
  'policy/index.ts': ['common', 'simulator'],
  engine: ENGINE,
  loading: ENGINE,
  cache: CORE,
  codecs: ['common'],
  metrics: CORE,
  keyv: CORE,
  snapshot: [...CORE, 'codecs'],
  threads: [...CORE, 'codecs'],
  tiers: [...CORE, 'codecs'],
  redis: [...CORE, 'codecs', 'tiers'],
  disk: [...CORE, 'codecs', 'tiers'],
  http: [...CORE, 'codecs', 'tiers', 'disk'],
  simulator: CORE,
  cli: [...CORE, 'simulator', 'disk'],
}

test('imports go one way', () => {
  const files = readdirSync('src', { recursive: true }).filter((file) => file.endsWith('.ts'))
  const wrong = files.flatMap((native) => {
    const file = native.replaceAll('\\', '/')
    const [folder] = file.split('/')
    const paths = [...readFileSync(`src/${file}`, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)'/g)]
    const targets = paths.map(([, path]) => posix.join(posix.dirname(file), path).split('/')[0])
    return targets
      .filter((target) => target !== folder && !(MAY_IMPORT[file] ?? MAY_IMPORT[folder]).includes(target))
      .map((target) => `${file} → ${target}`)
  })
  expect(wrong).toEqual([])
})
