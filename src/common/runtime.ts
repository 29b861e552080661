// What the runtime offers. The core also runs in browsers, Bun, Deno and workerd, so it asks here for
// `process` and for Node's modules.

interface Builtins {
  'node:async_hooks': typeof import('node:async_hooks')
  'node:buffer': typeof import('node:buffer')
  'node:diagnostics_channel': typeof import('node:diagnostics_channel')
  'node:module': typeof import('node:module')
  'node:os': typeof import('node:os')
  'node:perf_hooks': typeof import('node:perf_hooks')
  'node:util': typeof import('node:util')
  'node:v8': typeof import('node:v8')
}

/** Bytes that the whole process uses. */
export interface MemoryUsage {
  readonly heapUsed: number
  readonly heapTotal: number
  readonly arrayBuffers: number
  readonly external: number
  readonly rss: number
}

/** Node's `process`, or whatever part of it another runtime or a bundler supplies. */
export const hostProcess: Partial<NodeJS.Process> | undefined = globalThis.process

/** Whether this is Cloudflare's workerd, where timers and I/O end with the request that started them. */
export const isRequestBound: boolean = 'WebSocketPair' in globalThis

/** Gives `undefined` if `use` throws, as other runtimes fill the gaps in Node's API with functions that do. */
export function ifSupported<Result>(use: () => Result): Result | undefined {
  try {
    return use()
  } catch {
    return undefined
  }
}

/** One of Node's modules, where there is one. Bundlers do not see this as an import. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  return ifSupported(() => hostProcess?.getBuiltinModule?.(name) as Builtins[Name] | undefined)
}

/** All zeros where the runtime does not tell. */
export function memoryUsage(): MemoryUsage {
  const usage = ifSupported(() => hostProcess?.memoryUsage?.())
  return usage ?? { heapUsed: 0, heapTotal: 0, arrayBuffers: 0, external: 0, rss: 0 }
}

/** Emits a `CezveWarning`, or writes it to the console. */
export function warn(message: string, details: { code?: string; cause?: unknown } = {}): void {
  const { code, ...options } = details
  const warning = Object.assign(new Error(message, options), { name: 'CezveWarning' }, code && { code })
  if (hostProcess?.emitWarning === undefined) console.warn(warning)
  else if ('cause' in details) hostProcess.emitWarning(warning)
  else hostProcess.emitWarning(message, { type: warning.name, code })
}
