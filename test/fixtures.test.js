import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { expect, test } from 'vitest'

// A fixture stands for what users have stored. Rewriting one would hide that their data no longer opens.
test('the fixtures are those that fixtures.sha256 lists, unchanged', () => {
  const found = readdirSync('test', { recursive: true })
    .map((file) => `test/${file.replaceAll('\\', '/')}`)
    .filter((file) => file.includes('/fixtures/') && statSync(file).isFile())
    .map((file) => `${createHash('sha256').update(readFileSync(file)).digest('hex')}  ${file}`)
  const listed = readFileSync('test/fixtures.sha256', 'utf8').trim().split(/\r?\n/)
  expect(found.sort()).toEqual(listed.sort())
})
