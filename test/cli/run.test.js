import { existsSync, statSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { describe, expect, test } from 'vitest'
import { expectEnded, NO_SHELL, node, scratch, sh, start, until } from '../commands/support.js'

const RUN = [process.execPath, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url)), 'run']

function setUp() {
  const place = scratch()
  const options = (env) => ({
    cwd: place.root,
    env: { PATH: process.env.PATH, HOME: place.path('home'), ...env },
  })
  const begin = (flags, argv, env) => start([...RUN, '--ttl', '1h', ...flags, '--', ...argv], options(env))
  const run = (...args) => begin(...args).done
  /** Runs a shell line in which `"$@"` is `cezve run` with this command. */
  const piped = (line, argv) => start(sh(line, ...RUN, '--ttl', '1h', '--', ...argv), options()).done
  return { ...place, options, begin, run, piped }
}

describe.skipIf(NO_SHELL)('cezve run (needs sh)', () => {
  test("works with no set-up, in the user's cache folder, and replays every byte", async () => {
    const { run, path } = setUp()
    const argv = node(
      'process.stdout.write(crypto.randomBytes(1e6)); process.stderr.write(crypto.randomBytes(999))',
    )
    const first = await run([], argv)
    expect([first.code, first.stdout.length, first.stderr.length]).toEqual([0, 1e6, 999])
    expect(await run([], argv)).toEqual(first)
    const folder = path(
      'home',
      process.platform === 'darwin' ? 'Library/Caches' : '.cache',
      'cezve/cezve-commands',
    )
    expect(statSync(folder).mode & 0o777).toBe(0o700)
  })

  test('passes output on as it comes, to one of several that share the run', async () => {
    const { begin, counted, write, runs } = setUp()
    const callers = Array.from({ length: 3 }, () => begin([], counted('gate; echo end')))
    await until(() => callers.some(({ output }) => output() === '1\n'))
    write('go')
    for (const { done } of callers) expect(await done).toMatchObject({ code: 0, stdout: '1\nend\n' })
    expect(runs()).toBe(1)
  })

  test('replays both streams in their order, to a slow reader of one pipe', async () => {
    const { piped, counted, runs } = setUp()
    const argv = counted('head -c 300000 /dev/zero; sleep 0.1; echo two >&2; sleep 0.1; echo three')
    const first = await piped('"$@" 2>&1 | cat', argv)
    expect(first.stdout.replaceAll('\0', '').split('\n').sort()).toEqual(['', '1', 'three', 'two'])
    // Node makes the pipe non-blocking for all who share it, for as long as it runs.
    const parent = `"$1" -e 'process.stdout; child_process.spawnSync(process.argv[1], process.argv.slice(2), { stdio: "inherit" })' -- "$@"`
    expect(await piped(`${parent} 2>&1 | (sleep 0.5; cat)`, argv)).toEqual(first)
    expect(runs()).toBe(1)
  })

  test('stores the whole result when the reader leaves early', async () => {
    const { piped, run, counted } = setUp()
    const argv = counted('head -c 300000 /dev/zero')
    for (const _ of ['miss', 'hit']) {
      expect(await piped('("$@"; echo $? >&2) | head -n 1', argv)).toMatchObject({
        stdout: '1\n',
        stderr: '0\n',
      })
    }
    expect((await run([], argv)).stdout).toBe(`1\n${'\0'.repeat(300_000)}`)
  })

  test.skipIf(!existsSync('/dev/full'))(
    'fails if the output cannot be written (needs /dev/full)',
    async () => {
      const { piped } = setUp()
      for (const _ of ['miss', 'hit']) {
        expect(await piped('"$@" > /dev/full', ['echo'])).toMatchObject({
          code: 125,
          stderr: expect.stringContaining('ENOSPC'),
        })
      }
    },
  )

  test('runs again for --input, --env, --force and a shorter --ttl', async () => {
    const { run, counted, write } = setUp()
    const count = async (A, ...flags) =>
      Number((await run(['--input', 'in', '--env', 'A', ...flags], counted(), { A })).stdout)
    write('in', 'one')
    expect([await count('a'), await count('a'), await count('b')]).toEqual([1, 1, 2])
    write('in', 'two')
    expect([
      await count('a'),
      await count('a', '--force'),
      await count('a'),
      await count('a', '--ttl', '1ms'),
    ]).toEqual([3, 4, 4, 5])
  })

  test('shares results with the library, in the folder that it is given', async () => {
    const { run, counted, open, path, root } = setUp()
    await (await open()).run(counted(), { cwd: root })
    expect((await run(['--cache-dir', 'cache'], counted())).stdout).toBe('1\n')
    expect((await run([], counted(), { CEZVE_CACHE_DIR: path('cache') })).stdout).toBe('1\n')
  })

  test("exits with the command's code, and leaves it its own options", async () => {
    const { run, counted } = setUp()
    const argv = [...counted('shift; echo "$@"; exit 42'), '--version', '--help', '--']
    for (const [flags, runs] of [
      [[], 1],
      [['--store-failures'], 2],
      [['--store-failures'], 2],
    ]) {
      expect(await run(flags, argv)).toMatchObject({
        code: 42,
        stdout: `${runs}\n--version --help --\n`,
        stderr: '',
      })
    }
  })

  test.each([
    [[], ['no-such-program-here'], 127, /no such program/],
    [[], ['/'], 126, /could not start/],
    [[], sh('kill -9 $$'), 137, /killed by SIGKILL/],
    [['--timeout', '100ms'], ['sleep', '200'], 124, /timed out .*--timeout/],
    [['--max-output', '1k'], ['yes'], 125, /1 KiB \(--max-output\)/],
    [['--input', 'missing'], ['true'], 125, /Cannot read the input/],
    [['--env', 'A=b'], ['true'], 2, /--env must be a variable's name/],
    [['--ttl', 'soon'], ['true'], 2, /--ttl must be a duration/],
    [['true'], [], 2, /put the command after --/],
  ])('%j -- %j exits with %i', async (flags, argv, code, message) => {
    expect(await setUp().run(flags, argv)).toMatchObject({ code, stderr: expect.stringMatching(message) })
  })

  test('needs --ttl, and has help', async () => {
    const { options } = setUp()
    expect(await start([...RUN, '--', 'true'], options()).done).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('give --ttl'),
    })
    expect(await start([...RUN, '--help'], options()).done).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Usage: cezve run/),
    })
  })

  test('ends its command on Ctrl+C', async () => {
    const { begin, counted, lines, runs } = setUp()
    const { child, done } = begin([], counted('gate'))
    await until(() => runs() === 1)
    child.kill('SIGINT')
    expect((await done).signal).toBe('SIGINT')
    await expectEnded(lines('runs'))
  })

  test.each(['SIGINT', 'SIGTERM'])(
    'lets its command clean up on %s, and ends what is left',
    async (signal) => {
      const { begin, counted, lines } = setUp()
      const script = `trap 'echo bye; echo >> "$R/cleaned"; exit 0' INT TERM
      sh -c 'trap "" INT TERM; echo $$ >> "$0/children"; exec sleep 100' "$R" & wait`
      const { child, done } = begin([], counted(script))
      await until(() => lines('children').length === 1)
      child.kill(signal)
      expect((await done).signal).toBe(signal)
      expect(lines('cleaned')).toHaveLength(1)
      await expectEnded(lines('children'))
    },
  )

  test('a hit loads nothing for child processes or sockets', async () => {
    const { run, write, path } = setUp()
    write(
      'list.cjs',
      'process.on("exit", () => require("node:fs").writeSync(2, process.moduleLoadList.join("\\n")))',
    )
    const modules = async () =>
      (await run([], ['echo'], { NODE_OPTIONS: `--require ${path('list.cjs')}` })).stderr
    const heavy = /^NativeModule (child_process|net|tty)$/m
    expect(await modules()).toMatch(heavy)
    expect(await modules()).not.toMatch(heavy)
  })
})
