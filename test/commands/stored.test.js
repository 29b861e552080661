import { cpSync } from 'node:fs'
import { DiskCache } from 'cezve/disk'
import { describe, expect, test } from 'vitest'
import { NO_SHELL, scratch } from './support.js'

describe.skipIf(NO_SHELL)('a stored result (needs sh)', () => {
  test('of version 1 is found by its key, and opens whole', async () => {
    const { open, path } = scratch()
    cpSync(new URL('fixtures/result-1', import.meta.url), path('cache'), { recursive: true })
    const commands = await open({ clock: () => 1e12 + 1, env: { PATH: '/usr/bin:/bin', LANG: 'C' } })
    const script = 'printf "one\\000"; sleep 1; printf "two\\377" >&2; sleep 1; echo three; exit 3'
    const options = { cwd: '/', storeFailures: true, keyEnv: ['CEZVE_UNSET'], encoding: 'buffer' }
    expect(await commands.run(['sh', '-c', script], options)).toEqual({
      stdout: Buffer.from('one\0three\n'),
      stderr: Buffer.from('two\xff', 'latin1'),
      exitCode: 3,
      isFresh: false,
    })
  })

  test.each([
    ['has an unknown version', (record) => record.fill(2, 3, 4)],
    ['names an unknown stream', (record) => record.fill(9, 8, 9)],
    ['is cut short', (record) => record.subarray(0, -1)],
    ['is empty', () => ''],
  ])('that %s is a miss, and is replaced', async (_, alter) => {
    const { open, counted } = scratch()
    const commands = await open()
    await commands.run(counted())
    const disk = await DiskCache.open(commands.folder)
    const [entry] = await disk.list()
    await disk.insert(entry.key, alter(await entry.bytes()))
    expect(await commands.run(counted())).toMatchObject({ stdout: '2\n', isFresh: true })
    expect(await commands.run(counted())).toMatchObject({ stdout: '2\n', isFresh: false })
  })
})
