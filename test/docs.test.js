import { execFile } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, describe, expect, test } from 'vitest'

const run = (path) => promisify(execFile)(process.execPath, [path], { timeout: 100_000 })
const filesIn = (folder, ending) =>
  readdirSync(folder).flatMap((name) => (name.endsWith(ending) ? join(folder, name) : []))
const pages = ['README.md', 'CONTRIBUTING.md', ...filesIn('docs', '.md')].map((page) => ({
  page,
  text: readFileSync(page, 'utf8'),
}))

// Inside the repository, so that `import … from 'cezve'` finds the built package.
mkdirSync('out', { recursive: true })
const scratch = mkdtempSync(join('out', 'docs-'))
afterAll(() => rmSync(scratch, { recursive: true }))

test.concurrent.each(filesIn('examples', '.js'))('%s runs', async (path) => {
  expect((await run(path)).stdout).not.toBe('')
})

describe.each(pages)('$page', ({ page, text }) => {
  const blocks = [...text.matchAll(/^```js\n(.*?)^```$/gms)].map(([, code], at) => ({ code, number: at + 1 }))

  for (const { code, number } of blocks) {
    test.concurrent(`example ${number} runs`, async () => {
      const path = join(scratch, `${page.replace(/\W/g, '-')}-${number}.js`)
      writeFileSync(path, code)
      await expect(run(path)).resolves.toBeDefined()
    })
  }

  test('its links lead to files', () => {
    const prose = text.replace(/^```.*?^```$/gms, '').replace(/`[^`\n]*`/g, '')
    const targets = [...prose.matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) =>
      join(dirname(page), target),
    )
    expect(targets.filter((target) => !existsSync(target))).toEqual([])
  })
})
