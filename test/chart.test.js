import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { drawHeadline } from '../scripts/chart.js'

test("the README's chart shows the figures of docs/benchmarks.md; `node scripts/chart.js` redraws it", () => {
  const drawn = drawHeadline(readFileSync('docs/benchmarks.md', 'utf8'))
  expect(drawn).not.toMatch(/NaN|undefined/)
  expect(readFileSync('docs/headline.svg', 'utf8')).toBe(drawn)
})
