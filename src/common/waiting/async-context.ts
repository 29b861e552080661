import type { AsyncResource } from 'node:async_hooks'
import { builtin, isRequestBound } from '../runtime.js'

/** The `AsyncLocalStorage` stores of some moment, to run code with later. */
export type AsyncContext = Pick<AsyncResource, 'runInAsyncScope'>

/** The names of the symbols under which a resource keeps its stores: until Node 22, and from Node 24 on. */
const STORE_SYMBOL = /^(kResourceStore|context_frame)$/

// In workerd, a context cannot be entered from another request.
const Resource = isRequestBound ? undefined : builtin('node:async_hooks')?.AsyncResource
const UNTRACKED: AsyncContext = { runInAsyncScope: (run, self, ...args) => run.apply(self as never, args) }

export function captureContext(): AsyncContext {
  return Resource === undefined ? UNTRACKED : new Resource('cezve')
}

/**
 * A context that belongs to no request. The package may itself be loaded inside one, and Node has no way to
 * leave all stores at once, so they are taken off the resource.
 */
export const emptyContext: AsyncContext = captureContext()
for (const symbol of Object.getOwnPropertySymbols(emptyContext)) {
  if (STORE_SYMBOL.test(symbol.description ?? '')) Reflect.set(emptyContext, symbol, undefined)
}
