const withStack = (error) => Object.assign(error, { stack: `${error.name}: ${error.message}` })

/** One of each kind of value that needs version 2. A fixture holds it, so it must not change. */
export function sample2() {
  const shared = { id: 7 }
  const missing = Object.assign(new TypeError('not found', { cause: shared }), { status: 404, shared })
  return {
    missing: withStack(missing),
    several: withStack(new AggregateError([missing, 'text'], 'all failed')),
    aborted: withStack(new DOMException('too slow', 'TimeoutError')),
    page: Object.assign(new Map([[1, shared]]), { total: 12 }),
    when: Object.assign(new Date(0), { zone: 'Europe/Istanbul' }),
  }
}
