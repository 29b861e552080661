import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { describe, expect, test } from 'vitest'
import { expectEnded, NO_SHELL, scratch, start, until } from './support.js'

const CALLER = fileURLToPath(new URL('caller.js', import.meta.url))
const resultOf = async ({ done }) => JSON.parse((await done).stdout.replace('called\n', ''))

function setUp() {
  const place = scratch()
  const call = (then, mode = 'plain') =>
    start([process.execPath, CALLER, place.path('cache'), mode, ...place.counted(then)])
  return { ...place, call }
}

describe.skipIf(NO_SHELL)('several processes (needs sh)', () => {
  test('share one run', async () => {
    const { call, write, runs } = setUp()
    const callers = Array.from({ length: 4 }, () => call('gate'))
    await until(() => callers.every(({ output }) => output() === 'called\n') && runs() > 0)
    write('go')
    const results = await Promise.all(callers.map(resultOf))
    expect(results.map(({ stdout }) => stdout)).toEqual(Array(4).fill('1\n'))
    expect([runs(), results.filter(({ isFresh }) => isFresh).length]).toEqual([1, 1])
  })

  test('one takes over when the running one is killed', async () => {
    const { call, write, runs, open, counted } = setUp()
    const first = call('gate')
    await until(() => runs() === 1)
    const second = (await open()).run(counted('gate'))
    first.child.kill('SIGKILL')
    await until(() => runs() === 2)
    write('go')
    expect(await second).toMatchObject({ exitCode: 0, isFresh: true })
  })

  test("an invalidation keeps another process's run from being stored", async () => {
    const { call, write, runs, open, counted } = setUp()
    const first = call('gate')
    await until(() => runs() === 1)
    const commands = await open()
    await commands.invalidate(counted('gate'))
    write('go')
    expect((await resultOf(first)).stdout).toBe('1\n')
    expect((await commands.run(counted('gate'))).stdout).toBe('2\n')
  })
})

describe.skipIf(NO_SHELL)("the caller's process (needs sh)", () => {
  test.each(['SIGINT', 'SIGTERM', 'exit'])('takes its command along on %s', async (how) => {
    const { call, lines, runs } = setUp()
    const { child, done } = call('gate', how)
    await until(() => runs() === 1)
    if (how === 'exit') child.stdin.write('now')
    else child.kill(how)
    expect(await done).toMatchObject(how === 'exit' ? { code: 7 } : { signal: how })
    await expectEnded(lines('runs'))
  })

  test('lets its command finish if it handles SIGTERM', async () => {
    const { call, runs, write } = setUp()
    const caller = call('gate', 'handle')
    await until(() => runs() === 1)
    caller.child.kill('SIGTERM')
    await once(caller.child.stderr, 'data')
    write('go')
    expect(await resultOf(caller)).toMatchObject({ exitCode: 0 })
  })

  test('does not store a command that Ctrl+C cut short, though it exits with 0', async () => {
    const { call, lines, open } = setUp()
    const caller = call('trap "exit 0" INT; echo >> "$R/ready"; gate', 'handle')
    await until(() => lines('ready').length === 1)
    caller.child.kill('SIGINT')
    expect(await resultOf(caller)).toEqual({ code: 'CEZVE_KILLED' })
    expect(await (await open()).invalidateAll()).toBe(0)
  })
})
