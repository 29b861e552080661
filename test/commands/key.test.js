import { execFileSync } from 'node:child_process'
import { renameSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { NO_SHELL, scratch, sh, until } from './support.js'

afterEach(() => vi.unstubAllEnvs())

async function setUp(options) {
  const place = scratch()
  const commands = await place.open(options)
  const isFresh = async (call, argv = ['true']) => (await commands.run(argv, call)).isFresh
  return { ...place, commands, isFresh }
}

describe.skipIf(NO_SHELL)('the key (needs sh)', () => {
  test('has each argument apart', async () => {
    const { isFresh } = await setUp()
    const lists = [[], [''], ['a b'], ['a', 'b'], ['b', 'a'], ['a,b'], ['a","b'], ['A', 'b']]
    for (const expected of [true, false]) {
      for (const list of lists) expect(await isFresh({}, ['true', ...list])).toBe(expected)
    }
  })

  test('has the folder, with links resolved', async () => {
    const { isFresh, folder, path } = await setUp()
    symlinkSync(folder('a'), path('link'))
    expect(await isFresh({ cwd: path('a') })).toBe(true)
    expect(await isFresh({ cwd: path('link') })).toBe(false)
    rmSync(path('link'))
    symlinkSync(folder('b'), path('link'))
    expect(await isFresh({ cwd: path('link') })).toBe(true)
  })

  test('has the explicit variables that reach the command, in any order and from any source', async () => {
    const { isFresh } = await setUp({
      environments: { e: { env: { A: '1', B: '2' } } },
      blockedEnv: ['*_TOKEN'],
    })
    expect(await isFresh({ env: { B: '2', A: '1' } })).toBe(true)
    expect(await isFresh({ environment: 'e' })).toBe(false)
    expect(await isFresh({ environment: 'e', env: { X_TOKEN: 'removed' } })).toBe(false)
    expect(await isFresh({ environment: 'e', env: { A: '3' } })).toBe(true)
    expect(await isFresh({ env: { A: '3', B: '2' } })).toBe(false)
    expect(await isFresh({ env: { A: '3', B: '2', C: '' } })).toBe(true)
  })

  test("has a trusted environment's secrets", async () => {
    const { open } = scratch()
    for (const token of ['old', 'new']) {
      const commands = await open({
        environments: { e: { env: { A_TOKEN: token } } },
        blockedEnv: ['*_TOKEN'],
      })
      expect((await commands.trusted('e').run(sh('printf $A_TOKEN'))).stdout).toBe(token)
    }
  })

  test('has PATH and the variables in keyEnv, and no other inherited one', async () => {
    const { isFresh } = await setUp()
    const keyed = { keyEnv: ['PROFILE'] }
    vi.stubEnv('PROFILE', 'a')
    expect([await isFresh(), await isFresh(keyed), await isFresh(keyed)]).toEqual([true, true, false])
    for (const value of ['b', '', undefined]) {
      vi.stubEnv('PROFILE', value)
      expect([await isFresh(), await isFresh(keyed)]).toEqual([false, true])
    }
    vi.stubEnv('PATH', `${process.env.PATH}:/nowhere`)
    expect(await isFresh()).toBe(true)
  })

  test("has an input's content, and not its times", async () => {
    const { isFresh, write, path, root } = await setUp()
    const call = { cwd: root, inputs: ['a', 'b'] }
    const save = (content, time) => {
      write('a', Buffer.concat([Buffer.alloc(600_000), Buffer.from(content)]))
      utimesSync(path('a'), time, time)
    }
    write('b')
    save('one', 1)
    expect(await isFresh(call)).toBe(true)
    save('two', 1)
    expect(await isFresh(call)).toBe(true)
    save('one', 2)
    expect(await isFresh({ cwd: root, inputs: ['./b', path('a'), 'a'] })).toBe(false)
  })

  test('has every change inside an input folder', async () => {
    const { isFresh, write, path, folder, root } = await setUp()
    const oddName = Buffer.concat([
      Buffer.from(path('src/caf')),
      Buffer.from([process.platform === 'linux' ? 0xe9 : 0x65]),
    ])
    const changes = [
      () => write('src/deep/a', 'one'),
      () => write('src/deep/a', 'two'),
      () => renameSync(path('src/deep/a'), path('src/deep/b')),
      () => renameSync(path('src/deep/b'), path('src/e')),
      () => write('src/.hidden'),
      () => folder('src/empty'),
      () => symlinkSync('../target', path('src/link')),
      () => write('target/file', 'one'),
      () => write('target/file', 'two'),
      () => symlinkSync('..', path('src/deep/loop')),
      () => symlinkSync('self', path('src/self')),
      () => execFileSync('mkfifo', [path('src/pipe')]),
      () => writeFileSync(oddName, 'one'),
      () => writeFileSync(oddName, 'two'),
      () => rmSync(path('src/e')),
    ]
    const call = { cwd: root, inputs: ['src'] }
    for (const change of changes) {
      change()
      expect([await isFresh(call), await isFresh(call)], String(change)).toEqual([true, false])
    }
  })

  test('leaves out the cache itself, inside an input', async () => {
    const { isFresh, root } = await setUp()
    const call = { cwd: root, inputs: ['.'] }
    expect([await isFresh(call), await isFresh(call)]).toEqual([true, false])
  })

  test('an input that is missing or has no content is an error', async () => {
    const { isFresh, root, path } = await setUp()
    execFileSync('mkfifo', [path('pipe')])
    for (const input of ['*.json', 'pipe']) {
      await expect(isFresh({ cwd: root, inputs: [input] })).rejects.toMatchObject({
        code: 'CEZVE_BAD_INPUT',
        message: expect.stringContaining(path(input)),
      })
    }
  })

  test('a result is not stored if an input changed while the command ran', async () => {
    const { commands, counted, runs, write, root } = await setUp()
    const run = () => commands.run(counted('gate; cat input'), { cwd: root, inputs: ['input'] })
    write('input', 'old')
    const first = run()
    await until(() => runs() === 1)
    write('input', 'new')
    write('go')
    expect((await first).stdout).toBe('1\nnew')
    write('input', 'old')
    expect((await run()).stdout).toBe('2\nold')
  })
})
