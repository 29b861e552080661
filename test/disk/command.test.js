import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { FolderCache } from 'cezve/disk'
import { expect, test, vi } from 'vitest'
import { runDiskCommand } from '../../build/cli/disk.js'
import { settle } from '../support/helpers.js'
import { keysOf, newFolder, setUp } from './support.js'

async function run(...args) {
  const [log, error] = ['log', 'error'].map((name) => vi.spyOn(console, name).mockImplementation(() => {}))
  try {
    return {
      code: await runDiskCommand(args),
      output: log.mock.calls.join('\n'),
      error: error.mock.calls.join('\n'),
    }
  } finally {
    vi.restoreAllMocks()
  }
}

/** Its entries date from 1970, so the library's default limits would remove them. */
async function filled() {
  const { disk, folder, clock } = await setUp()
  await disk.insert('a\n\u001b\u009b', '1', { group: 'g' })
  const entry = await disk.insert('b', '22')
  const folders = await FolderCache.open(folder, { clock: () => clock.now })
  const tool = await folders.getOrFetch('tool', (path) => writeFileSync(join(path, 'file'), '333'))
  tool.release()
  await settle()
  return { disk, folder, entry, tool }
}

test('stats and list show entries and folders', async () => {
  const { folder } = await filled()
  const stats = { folder, entries: 2, entryBytes: 3, folders: 1, folderBytes: 3 }
  expect(JSON.parse((await run('stats', folder, '--json')).output)).toEqual(stats)
  expect((await run('stats', folder)).output).toContain('entries  2 (3 B)')
  expect((await run('list', folder)).output.split('\n')).toEqual([
    'entry          1 B  1970-01-01T00:00:01.000Z  "a\\n\\u001b\\u009b"',
    'entry          2 B  1970-01-01T00:00:01.000Z  "b"',
    'folder         3 B  1970-01-01T00:00:01.000Z  "tool"',
  ])
  expect(JSON.parse((await run('list', folder, '--group', 'g', '--json')).output)).toMatchObject({
    entries: [{ size: 1 }],
    folders: [],
  })
})

test('verify removes what was altered, and says so in its exit code', async () => {
  const { folder, entry, tool } = await filled()
  writeFileSync(entry.path, 'xx')
  writeFileSync(join(tool.path, 'file'), 'xxx')
  expect(await run('verify', folder)).toMatchObject({
    code: 1,
    output: expect.stringContaining('damaged  "b"\ndamaged  "tool"'),
  })
  expect((await run('verify', folder)).code).toBe(0)
})

test('prune applies only the limits that it is given', async () => {
  const { folder } = await filled()
  const causes = async (...args) =>
    JSON.parse((await run('prune', folder, '--json', ...args)).output).removed.map(({ cause }) => cause)
  expect([await causes(), await causes('--max-size', '2'), await causes('--max-age', '1d')]).toEqual([
    [],
    ['size', 'size'],
    ['expired'],
  ])
})

test('clean removes a group or everything, and no other file', async () => {
  const { disk, folder, tool } = await filled()
  writeFileSync(join(folder, 'mine'), '')
  await run('clean', folder, '--group', 'g')
  expect(await keysOf(disk)).toEqual(['b'])
  expect((await run('clean', folder)).output).toBe('Entries removed: 1; folders removed: 1')
  expect([await keysOf(disk), existsSync(tool.path), existsSync(join(folder, 'mine'))]).toEqual([
    [],
    false,
    true,
  ])
})

test('the cezve command runs it, and exits with its code', async () => {
  const { folder, entry } = await filled()
  writeFileSync(entry.path, 'xx')
  const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
  const { status, stdout } = spawnSync(process.execPath, [main, 'disk', 'verify', folder], {
    encoding: 'utf8',
  })
  expect([status, stdout]).toEqual([1, expect.stringContaining('damaged  "b"')])
})

test('wrong arguments are named, and a folder without a cache is left as it is', async () => {
  const folder = newFolder()
  const cases = [
    [[], 2, 'the command must be one of stats'],
    [['stats'], 2, 'give either one folder'],
    [['clean', folder, '--max-age', '1d'], 2, '--max-age is only for prune'],
    [['prune', folder, '--max-size', 'big'], 2, '--max-size must be a size'],
    [['list', folder, '--all'], 2, '--all'],
    [['clean', folder], 1, 'holds no cache'],
  ]
  for (const [args, code, message] of cases)
    expect(await run(...args)).toMatchObject({ code, error: expect.stringContaining(message) })
  expect(readdirSync(folder)).toEqual([])
  expect(await run('--help')).toMatchObject({ code: 0, output: expect.stringContaining('Usage: cezve disk') })
})
