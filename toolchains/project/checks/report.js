export function same(got, expected) {
  const [actual, wanted] = [got, expected].map((value) => JSON.stringify(value))
  if (actual !== wanted) throw new Error(`Expected ${wanted}, but got ${actual}`)
}

/** Runs the checks, and gives `'ok'` or the error for each. */
export async function report(checks) {
  const results = {}
  for (const [subpath, check] of Object.entries(checks)) {
    try {
      await check()
      results[subpath] = 'ok'
    } catch (error) {
      results[subpath] = `${error}\n${error?.stack}\n${error?.cause ?? ''}`
    }
  }
  return results
}
