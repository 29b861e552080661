import { splitList } from './fields.js'

const WEIGHT = /^q=(0(?:\.\d*)?|1(?:\.0*)?)$/

/** The accepted coding of the highest weight, and among equals the first offered; else `identity`. */
export function negotiateEncoding<Coding extends string>(
  acceptEncoding: string | undefined,
  offered: readonly Coding[],
): Coding | 'identity' {
  const weights = parseWeights(acceptEncoding)
  let best: Coding | 'identity' = 'identity'
  let bestWeight = 0
  for (const coding of offered) {
    const weight = weights.get(coding) ?? weights.get('*') ?? 0
    if (weight > bestWeight) [best, bestWeight] = [coding, weight]
  }
  return (weights.get('identity') ?? weights.get('*') ?? 0) > bestWeight ? 'identity' : best
}

/** Whether a client can decode a body with this Content-Encoding. */
export function acceptsEncoding(acceptEncoding: string | undefined, contentEncoding: string): boolean {
  const weights = parseWeights(acceptEncoding)
  return splitList(contentEncoding.toLowerCase()).every(
    (coding) => coding === 'identity' || (weights.get(coding) ?? weights.get('*') ?? 0) > 0,
  )
}

export function parseWeights(value: string | undefined): Map<string, number> {
  const weights = new Map<string, number>()
  for (const member of splitList(value?.toLowerCase())) {
    const [name, parameter] = member.split(';').map((part) => part.trim())
    const coding = name === 'x-gzip' ? 'gzip' : name
    const weight = parameter === undefined ? 1 : Number(WEIGHT.exec(parameter)?.[1] ?? 0)
    weights.set(coding, Math.min(weight, weights.get(coding) ?? 1))
  }
  return weights
}
