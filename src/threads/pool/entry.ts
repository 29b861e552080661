// Runs on a pool's threads, and is published as CommonJS only. piscina loads a task's file with `require`, and
// on Node 20 and 22 the whole process aborts if a thread is ended while it requires an ES module.

import { createRequire } from 'node:module'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { leaveLoading, type PoolTask, RUNNING } from './task.js'

type Handler = (key: unknown) => unknown
type Exports = Record<string, unknown>

// Written so that no compiler turns it into `require`.
const importModule = new Function('url', 'return import(url)') as (url: string) => Promise<Exports>
const handlers = new Map<string, Handler>()

export default async function runTask({ module, name, key, stage }: PoolTask): Promise<unknown> {
  const id = `${name} ${module}`
  const handler = handlers.get(id) ?? (await findHandler(module, name))
  handlers.set(id, handler)
  return leaveLoading(stage, RUNNING) ? handler(key) : undefined
}

async function findHandler(module: string, name: string): Promise<Handler> {
  const path = module.startsWith('file:') ? fileURLToPath(module) : module
  const loaded = await load(path)
  // An import of CommonJS has all of `module.exports` in `default`. An export may be a promise of the function.
  const handler = await loaded[name]
  const found =
    typeof handler === 'function' ? handler : await (loaded.default as Exports | undefined)?.[name]
  if (typeof found === 'function') return found as Handler
  throw new TypeError(`No handler function exported from ${path}: it has no function named "${name}"`)
}

async function load(path: string): Promise<Exports> {
  const require = createRequire(__filename)
  const file = require.resolve(path)
  try {
    // A hook such as ts-node's may serve `require` alone.
    if (!/\.[cm]?js$/.test(file)) return { default: require(file) }
  } catch {
    // The import below meets any fault of the module again.
  }
  return importModule(pathToFileURL(file).href)
}
