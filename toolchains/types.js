// Type-checks every subpath as users' projects do, without skipLibCheck.
import { mkdirSync, writeFileSync } from 'node:fs'

const USE = `
import { Cache } from 'cezve'
import { LRUCache } from 'cezve/lru-cache'
export const users = Cache.builder<string, number>().maxCapacity(1).build()
// @ts-expect-error: the types must not have become any
users.insert('a', 'text')
export class Pages extends LRUCache<string, string> {
  constructor(options: LRUCache.Options<string, string, unknown>) {
    super(options)
  }
}
`
const MIXED = `
import type { Cache } from 'cezve'
import { users } from './app.cjs'
export const same: Cache<string, number> = users
`
const RESOLUTIONS = {
  node10: ['commonjs', 'app.ts'],
  node16: ['node16', 'app.cts', 'app.mts', 'mixed.mts'],
  nodenext: ['nodenext', 'app.cts', 'app.mts', 'mixed.mts'],
  bundler: ['esnext', 'app.ts'],
}

export async function checkTypes(project, subpaths) {
  mkdirSync(project.path('typed'), { recursive: true })
  const layers = subpaths.map((subpath, at) => `export * as layer${at} from '${subpath}'\n`).join('')
  for (const file of ['app.ts', 'app.cts', 'app.mts'])
    writeFileSync(project.path('typed', file), layers + USE)
  writeFileSync(project.path('typed/mixed.mts'), MIXED)

  for (const compiler of ['typescript-oldest', 'typescript']) {
    for (const [resolution, [module, ...files]] of Object.entries(RESOLUTIONS)) {
      await project.node(
        `node_modules/${compiler}/bin/tsc`,
        ...['--strict', '--target', 'es2022', '--module', module, '--moduleResolution', resolution],
        // TypeScript's own library is taken as right. Declarations show whether inferred types can be named.
        ...['--types', 'node', '--skipDefaultLibCheck', '--declaration', '--outDir', 'typed/out'],
        ...files.map((file) => `typed/${file}`),
      )
    }
  }
}
