const watchers = new WeakMap<AbortSignal, Set<() => void>>()

/**
 * Calls `onAbort` when the signal aborts, until the returned function is called. All who watch one
 * signal share one listener, since Node warns of a leak from the eleventh on.
 */
export function watchAbort(signal: AbortSignal, onAbort: () => void): () => void {
  const callbacks = watchers.get(signal) ?? new Set()
  if (callbacks.size === 0) {
    watchers.set(signal, callbacks)
    signal.addEventListener('abort', tellWatchers)
  }
  callbacks.add(onAbort)
  return () => {
    if (!callbacks.delete(onAbort) || callbacks.size > 0) return
    watchers.delete(signal)
    signal.removeEventListener('abort', tellWatchers)
  }
}

/** Not by `this`, which older versions of workerd do not set to the signal. */
function tellWatchers({ target }: Event): void {
  for (const callback of watchers.get(target as AbortSignal) ?? []) callback()
}
