import { getEventListeners } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { expectEnded, filesIn, isAlive, NO_SHELL, node, scratch, sh, until } from './support.js'

async function setUp(options) {
  const place = scratch()
  return { ...place, commands: await place.open(options) }
}
const times = (count, call) => Promise.all(Array.from({ length: count }, call))

test('arguments stay text, and bytes stay bytes', async () => {
  const { commands } = await setUp()
  const args = ['$HOME', '`id`', '*', 'a; echo b', '"\'', '', 'line\nbreak', 'çay ☕']
  const argv = node(
    'console.log(JSON.stringify(process.argv.slice(1))); process.stderr.write(Buffer.of(0, 255))',
    ...args,
  )
  const stdout = `${JSON.stringify(args)}\n`
  expect(await commands.run(argv)).toEqual({ stdout, stderr: '\0\ufffd', exitCode: 0, isFresh: true })
  expect(await commands.run(argv, { encoding: 'buffer' })).toEqual({
    stdout: Buffer.from(stdout),
    stderr: Buffer.of(0, 255),
    exitCode: 0,
    isFresh: false,
  })
})

describe.skipIf(NO_SHELL)('storing (needs sh)', () => {
  test('a character that was written in two pieces is whole, and there is no standard input', async () => {
    const { commands } = await setUp()
    const argv = sh('cat; printf "\\303"; sleep 0.05; printf e >&2; sleep 0.05; printf "\\247"')
    expect(await commands.run(argv)).toMatchObject({ stdout: 'ç', stderr: 'e' })
  })

  test("a result lasts for its own time to live, and for no longer than the reader's", async () => {
    let now = 0
    const { commands, counted } = await setUp({ clock: () => now })
    const at = async (time, timeToLive) => {
      now = time
      return Number((await commands.run(counted(), { timeToLive })).stdout)
    }
    expect([await at(0, '10s'), await at(9999, '10s'), await at(10_000, '1h')]).toEqual([1, 1, 2])
    expect([
      await at(14_999, '5s'),
      await at(15_000, '5s'),
      await at(15_000, 0),
      await at(15_000, 0),
    ]).toEqual([2, 3, 4, 5])
    const week = 7 * 86_400_000
    expect([await at(week), await at(2 * week - 1), await at(2 * week)]).toEqual([6, 6, 7])
  })

  test('a failure is returned, and stored only for calls that ask', async () => {
    const { commands, counted } = await setUp()
    const run = (options) => commands.run(counted('echo oops >&2; exit 3'), options)
    expect(await run()).toEqual({ stdout: '1\n', stderr: 'oops\n', exitCode: 3, isFresh: true })
    expect(filesIn(commands.folder).filter((file) => readFileSync(file).includes('oops'))).toEqual([])
    expect(await run({ storeFailures: true })).toMatchObject({ stdout: '2\n', isFresh: true })
    expect(await run({ storeFailures: true })).toEqual({
      stdout: '2\n',
      stderr: 'oops\n',
      exitCode: 3,
      isFresh: false,
    })
    expect(await run()).toMatchObject({ stdout: '3\n', isFresh: true })
  })

  test('a command that was killed or could not start is never stored', async () => {
    const { commands, counted, runs, write, path } = await setUp()
    write('plain')
    const run = (argv) => commands.run(argv, { storeFailures: true })
    await expect(run(counted('kill -9 $$'))).rejects.toMatchObject({
      code: 'CEZVE_KILLED',
      signal: 'SIGKILL',
    })
    await expect(run(counted('kill -9 $$'))).rejects.toThrow('The command "sh" was killed by SIGKILL')
    for (const [argv, code] of [
      [['echo hello'], 'ENOENT'],
      [[path('plain')], 'EACCES'],
      [['true', 'x'.repeat(4e6)], 'E2BIG'],
    ]) {
      await expect(run(argv)).rejects.toMatchObject({ code: 'CEZVE_CANNOT_START', cause: { code } })
    }
    expect([runs(), await commands.invalidateAll()]).toEqual([2, 0])
  })

  test('force and invalidate lead to a new run', async () => {
    const { commands, counted } = await setUp()
    const run = async (options) => Number((await commands.run(counted(), options)).stdout)
    const other = { env: { A: 'b' } }
    expect([await run(), await run({ force: true }), await run(), await run(other)]).toEqual([1, 2, 2, 3])
    await commands.invalidate(counted(), other)
    expect([await run(), await run(other)]).toEqual([2, 4])
    expect(await commands.invalidateAll()).toBe(2)
    expect(await run()).toBe(5)
  })

  test.each([0, 1])('a forced call does not join an older run, which exits with %i', async (code) => {
    const { commands, counted, runs, write } = await setUp()
    const argv = counted(
      `if [ -e "$R/second" ]; then while [ ! -e "$R/last" ]; do sleep 0.05; done; else touch "$R/second"; echo >> "$R/first"; gate; exit ${code}; fi`,
    )
    const first = commands.run(argv)
    await until(() => filesIn(argv.at(-1)).some((file) => file.endsWith('/first')))
    const forced = commands.run(argv, { force: true })
    await until(() => runs() === 2)
    write('go')
    expect(await first).toMatchObject({ stdout: '1\n', exitCode: code })
    write('last')
    expect(await forced).toMatchObject({ stdout: '2\n', exitCode: 0, isFresh: true })
    expect(await commands.run(argv)).toMatchObject({ stdout: '2\n', isFresh: false })
  })

  test('a forced run that fails leaves an older run to its callers', async () => {
    const { commands, counted, lines, write } = await setUp()
    const argv = counted('[ -e "$R/first" ] && exit 1; echo >> "$R/first"; gate')
    const older = [commands.run(argv), commands.run(argv)]
    await until(() => lines('first').length === 1)
    expect(await commands.run(argv, { force: true })).toMatchObject({ stdout: '2\n', exitCode: 1 })
    write('go')
    for (const call of older) expect(await call).toMatchObject({ stdout: '1\n', exitCode: 0 })
  })

  test('a command can open its output by name', async () => {
    const { commands } = await setUp()
    const result = await commands.run(
      sh('echo a > /dev/stdout; echo b > /dev/stderr; echo c | tee /dev/stderr'),
    )
    expect(result).toMatchObject({ stdout: 'a\nc\n', stderr: 'b\nc\n', exitCode: 0 })
  })

  test('a command runs where there is no mkfifo', async () => {
    const { commands, root } = await setUp()
    vi.stubEnv('PATH', root)
    onTestFinished(() => void vi.unstubAllEnvs())
    const result = await commands.run(['/bin/sh', '-c', 'echo a; echo b >&2'])
    expect(result).toMatchObject({ stdout: 'a\n', stderr: 'b\n', exitCode: 0 })
  })

  test('damaged output is a miss', async () => {
    const { commands, counted } = await setUp()
    await commands.run(counted('echo marker'))
    const file = filesIn(commands.folder).find((each) => readFileSync(each).includes('marker'))
    writeFileSync(file, readFileSync(file, 'latin1').replace('marker', 'broken'), 'latin1')
    expect((await commands.run(counted('echo marker'))).stdout).toBe('2\nmarker\n')
  })

  test('a result that cannot be stored is still returned, and onError is told', async () => {
    const onError = vi.fn()
    const { commands } = await setUp({ maxSize: 20, onError })
    expect(await commands.run(['echo', 'x'.repeat(30)])).toMatchObject({
      stdout: `${'x'.repeat(30)}\n`,
      isFresh: true,
    })
    expect(onError.mock.calls).toMatchObject([[{ code: 'CEZVE_TOO_LARGE' }, {}]])
  })
})

describe.skipIf(NO_SHELL)('sharing (needs sh)', () => {
  test.each([
    ['a success', '', {}],
    ['a failure', 'exit 1', {}],
    ['a run with no time to live', '', { timeToLive: 0 }],
  ])('concurrent callers share %s', async (_, then, options) => {
    const onError = vi.fn()
    const { commands, counted, runs } = await setUp({ onError })
    const { signal } = new AbortController()
    const results = await times(20, () =>
      commands.run(counted(`sleep 0.1; ${then}`), { ...options, signal, encoding: 'buffer' }),
    )
    results.pop().stdout.fill(0)
    expect(results.map(({ stdout }) => String(stdout))).toEqual(Array(19).fill('1\n'))
    expect([runs(), results.filter(({ isFresh }) => isFresh).length]).toEqual([1, 1])
    expect([onError.mock.calls, getEventListeners(signal, 'abort')]).toEqual([[], []])
  })

  test('concurrent callers share an error, and a retry runs again', async () => {
    const { commands, counted, runs } = await setUp()
    const run = () => commands.run(counted('sleep 0.1; kill $$')).catch(({ signal }) => signal)
    expect(await times(5, () => run().then(run))).toEqual(Array(5).fill('SIGTERM'))
    expect(runs()).toBe(2)
  })

  test('the command goes on while another caller waits for it', async () => {
    const { commands, counted, runs, write } = await setUp()
    const controller = new AbortController()
    const first = commands.run(counted('gate'), { signal: controller.signal })
    const second = commands.run(counted('gate'))
    await until(() => runs() === 1)
    controller.abort(new Error('enough'))
    await expect(first).rejects.toThrow('enough')
    await expect(commands.run(counted('gate'), { timeout: 1 })).rejects.toMatchObject({
      name: 'TimeoutError',
    })
    write('go')
    expect(await second).toMatchObject({ stdout: '1\n', exitCode: 0 })
  })
})

describe.skipIf(NO_SHELL)('ending a command (needs sh)', () => {
  const CHILD = 'sleep 200 & echo $! >> "$R/children";'

  test.each([
    ['a child', `${CHILD} wait`],
    ['a child that outlives it', CHILD],
    ['a child that ignores SIGTERM', `trap "" TERM; ${CHILD} wait`],
    ['a child, though it exits with 0', `trap "exit 0" TERM; ${CHILD} wait`],
    ...(process.platform === 'linux'
      ? [
          [
            'a child in a session of its own',
            `setsid sh -c 'echo $$ >> "$1/children"; exec sleep 200' sh "$R" & wait`,
          ],
        ]
      : []),
  ])('an abort ends a command with %s', async (_, then) => {
    const onError = vi.fn()
    const { commands, counted, lines } = await setUp({ onError })
    const listeners = () => ['SIGINT', 'SIGTERM', 'exit'].map((event) => process.listenerCount(event))
    const before = listeners()
    const controller = new AbortController()
    const call = commands.run(counted(then), { signal: controller.signal, storeFailures: true })
    await until(() => lines('children').length === 1)
    controller.abort()
    await expect(call).rejects.toBe(controller.signal.reason)
    expect(isAlive(lines('runs')[0])).toBe(false)
    await expectEnded(lines('children'))
    expect([await commands.invalidateAll(), onError.mock.calls, listeners()]).toEqual([0, [], before])
  })

  test('a timeout ends it too', async () => {
    const { commands, counted, lines } = await setUp()
    const timer = vi.spyOn(globalThis, 'setTimeout')
    const call = commands.run(counted(`${CHILD} wait`), { timeout: '1h' })
    await until(() => lines('children').length === 1)
    const [fire] = timer.mock.calls.find(([, delay]) => delay === 3_600_000)
    timer.mockRestore()
    fire()
    await expect(call).rejects.toMatchObject({
      name: 'TimeoutError',
      message: expect.stringMatching(/3600000 ms/),
    })
    await expectEnded([...lines('runs'), ...lines('children')])
  })

  test('a signal that has aborted starts nothing', async () => {
    const { commands, counted, runs } = await setUp()
    await expect(commands.run(counted(), { signal: AbortSignal.abort('no') })).rejects.toBe('no')
    expect(runs()).toBe(0)
  })

  test('output past the limit ends it, counting both streams', async () => {
    const { commands, counted, lines } = await setUp({ maxOutput: '1 KiB' })
    const half = 'x'.repeat(512)
    expect((await commands.run(sh('printf $1; printf $1 >&2', half))).stderr).toBe(half)
    const tooMuch = { code: 'CEZVE_TOO_MUCH_OUTPUT', message: expect.stringContaining('1 KiB (maxOutput)') }
    await expect(commands.run(sh('printf $1; printf x$1 >&2', half))).rejects.toMatchObject(tooMuch)
    await expect(commands.run(counted(`${CHILD} yes`))).rejects.toMatchObject(tooMuch)
    await expectEnded([...lines('runs'), ...lines('children')])
    expect(await commands.invalidateAll()).toBe(1)
  })
})
