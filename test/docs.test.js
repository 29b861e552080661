import { execFile } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, describe, expect, test } from 'vitest'

const run = (path) => promisify(execFile)(process.execPath, [path], { timeout: 100_000 })
const filesIn = (folder, ending) =>
  readdirSync(folder).flatMap((name) => (name.endsWith(ending) ? join(folder, name) : []))
const DOCS = readdirSync('docs', { recursive: true }).filter((name) => name.endsWith('.md'))
const pages = ['README.md', 'CONTRIBUTING.md', ...DOCS.map((name) => join('docs', name))].map((page) => ({
  page,
  text: readFileSync(page, 'utf8'),
}))

// Inside the repository, so that `import … from 'cezve'` finds the built package.
mkdirSync('out', { recursive: true })
const scratch = mkdtempSync(join('out', 'docs-'))
afterAll(() => rmSync(scratch, { recursive: true }))

const proseOf = (text) => text.replace(/^```.*?^```$/gms, '')

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const headings = [...proseOf(readFileSync(page, 'utf8')).matchAll(/^#+ (.*)$/gm)]
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )
}

test("no user's page has more than 1,500 words", () => {
  const wordsOf = (page) => readFileSync(page, 'utf8').trim().split(/\s+/).length
  expect(['README.md', ...filesIn('docs', '.md')].filter((page) => wordsOf(page) > 1500)).toEqual([])
})

describe.each(pages)('$page', ({ page, text }) => {
  const blocks = [...text.matchAll(/^```js\n(.*?)^```$/gms)].map(([, code], at) => ({ code, number: at + 1 }))

  for (const { code, number } of blocks) {
    test.concurrent(`example ${number} runs, and prints what its comments say`, async () => {
      const path = join(scratch, `${page.replace(/\W/g, '-')}-${number}.js`)
      writeFileSync(path, code)
      const printed = [...code.matchAll(/^ *console\.log\(.*\) \/\/ (.*)$/gm)].map(([, line]) => `${line}\n`)
      expect((await run(path)).stdout).toBe(printed.join(''))
    })
  }

  test('its links lead to files and headings', () => {
    const prose = proseOf(text).replace(/`[^`\n]*`/g, '')
    const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
      ([, path, anchor]) => {
        const target = path === '' ? page : join(dirname(page), path)
        return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
      },
    )
    expect(broken.map(([link]) => link)).toEqual([])
  })
})
