import { chmodSync, chownSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs'
import { relative } from 'node:path'
import { inspect } from 'node:util'
import { CommandCache } from 'cezve/commands'
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { filesIn, NO_SHELL, scratch, sh } from './support.js'

afterEach(() => vi.unstubAllEnvs())

async function variablesOf(commands, options) {
  const { stdout } = await commands.run(['env'], options)
  return Object.fromEntries(stdout.split('\n').map((line) => line.split(/=(.*)/, 2)))
}
const folderOf = async (commands, options) => (await commands.run(sh('pwd -P'), options)).stdout.slice(0, -1)
const withCode = (code) => ({ name: 'CommandError', code })

describe.skipIf(NO_SHELL)('variables (needs sh)', () => {
  test('each comes from the first source that has it, for every set of sources', async () => {
    const sources = ['call', 'named', 'cache', 'default', 'process']
    const sets = Array.from({ length: 32 }, (_, bits) => sources.filter((_, at) => bits & (1 << at)))
    const envOf = (source) =>
      Object.fromEntries(sets.flatMap((set, at) => (set.includes(source) ? [[`V${at}`, source]] : [])))
    for (const [name, value] of Object.entries(envOf('process'))) vi.stubEnv(name, value)
    const commands = await scratch().open({
      environments: { named: { env: envOf('named') }, default: { env: envOf('default') } },
      defaultEnvironment: 'default',
      env: envOf('cache'),
    })
    const check = async (runner, options, order) => {
      const seen = await variablesOf(runner, options)
      expect(sets.map((_, at) => seen[`V${at}`])).toEqual(
        sets.map((set) => order.find((each) => set.includes(each))),
      )
    }
    await check(commands, { environment: 'named', env: envOf('call') }, sources)
    await check(commands, { env: envOf('call') }, ['call', 'cache', 'default', 'process'])
    await check(commands, {}, ['cache', 'default', 'process'])
    await check(commands, { environment: 'default' }, ['default', 'cache', 'process'])
    await check(commands.trusted('named'), {}, ['named', 'cache', 'default', 'process'])
  })

  test('undefined switches nothing off, and empty text is a value', async () => {
    vi.stubEnv('C', 'process')
    const commands = await scratch().open({ env: { A: 'cache', B: 'cache' } })
    const env = { A: undefined, B: '', C: undefined, constructor: 'x' }
    expect(await variablesOf(commands, { env })).toMatchObject({
      A: 'cache',
      B: '',
      C: 'process',
      constructor: 'x',
    })
  })

  test("an inherited PWD names the command's folder", async () => {
    vi.stubEnv('PWD', '/elsewhere')
    const { open, root } = scratch()
    const commands = await open()
    expect((await variablesOf(commands, { cwd: root })).PWD).toBe(root)
    expect((await variablesOf(commands, { cwd: root, env: { PWD: '/given' } })).PWD).toBe('/given')
  })

  test('a later change to the options changes nothing', async () => {
    const options = { env: { A: 'first' }, blockedEnv: ['B'] }
    const commands = await scratch().open(options)
    options.env.A = 'second'
    options.blockedEnv.pop()
    const seen = await variablesOf(commands, { env: { B: 'b' } })
    expect([seen.A, seen.B]).toEqual(['first', undefined])
  })
})

describe.skipIf(NO_SHELL)('folders (needs sh)', () => {
  test('the first source that has one wins, and each is relative to the process', async () => {
    const { open, folder, path } = scratch()
    const cwd = (name) => relative('.', folder(name))
    const commands = await open({
      environments: { named: { cwd: cwd('named') }, bare: {}, default: { cwd: cwd('default') } },
      defaultEnvironment: 'default',
    })
    expect(await folderOf(commands, { environment: 'named', cwd: cwd('a call') })).toBe(path('a call'))
    expect(await folderOf(commands, { environment: 'named' })).toBe(path('named'))
    expect(await folderOf(commands, { environment: 'bare' })).toBe(path('default'))
    expect(await folderOf(commands, {})).toBe(path('default'))
    expect(await folderOf(commands.trusted('named'))).toBe(path('named'))
    expect(await folderOf(commands.trusted('bare'))).toBe(path('default'))
    expect(await folderOf(await open())).toBe(process.cwd())
  })

  test('one that is missing, or a file, is an error with no fallback, even with a stored result', async () => {
    const { open, folder, path, write, counted, runs } = scratch()
    write('file')
    const commands = await open({ environments: { gone: { cwd: path('gone') } } })
    await commands.run(counted(), { cwd: folder('gone') })
    rmSync(path('gone'), { recursive: true })
    for (const options of [{ cwd: path('gone') }, { cwd: path('file') }, { environment: 'gone' }]) {
      await expect(commands.run(counted(), options)).rejects.toMatchObject(withCode('CEZVE_BAD_FOLDER'))
    }
    expect(runs()).toBe(1)
  })

  test('allowedFolders is checked with links resolved, whatever the source', async () => {
    const { open, folder, path, counted, runs } = scratch()
    folder('app/..inner')
    symlinkSync(folder('app-other'), path('app/out'))
    symlinkSync(path('app'), path('alias'))
    const environments = { outside: { cwd: path('app-other') } }
    const commands = await open({
      environments,
      allowedFolders: [path('not yet'), relative('.', path('alias'))],
    })
    expect(await folderOf(commands, { cwd: path('app') })).toBe(path('app'))
    expect(await folderOf(commands, { cwd: path('alias/..inner') })).toBe(path('app/..inner'))
    const refused = withCode('CEZVE_FOLDER_NOT_ALLOWED')
    for (const options of [
      { cwd: path('app/out') },
      { cwd: path('app-other') },
      { cwd: `${path('app')}/..` },
      { environment: 'outside' },
      {},
    ]) {
      await expect(commands.run(counted(), options)).rejects.toMatchObject(refused)
    }
    await expect(commands.trusted('outside').run(counted())).rejects.toMatchObject(refused)
    await expect((await open({ allowedFolders: [] })).run(counted())).rejects.toMatchObject(refused)
    expect(runs()).toBe(0)
    expect(await folderOf(await open({ allowedFolders: ['/'] }), { cwd: path('app') })).toBe(path('app'))
  })

  test('an unknown environment is an error', async () => {
    const { open } = scratch()
    const commands = await open({ environments: { build: {} }, defaultEnvironment: 'build' })
    for (const name of ['biuld', 'constructor', '', null]) {
      await expect(commands.run(['env'], { environment: name })).rejects.toThrow(
        /environments \("build"\), but got/,
      )
      expect(() => commands.trusted(name)).toThrow(TypeError)
    }
    await expect(open({ defaultEnvironment: 'build' })).rejects.toThrow(
      /defaultEnvironment .*\(there are none\)/,
    )
  })
})

describe.skipIf(NO_SHELL)('trust (needs sh)', () => {
  const OPTIONS = {
    environments: {
      deploy: { env: { DEPLOY_TOKEN: 'secret-deploy', REGION: 'north' } },
      other: { env: { OTHER_TOKEN: 'secret-other' } },
      base: { env: { AWS_BASE: 'secret-base' } },
    },
    defaultEnvironment: 'base',
    env: { CACHE_TOKEN: 'secret-cache' },
    blockedEnv: ['*_TOKEN', 'AWS_*', 'A.B'],
  }
  const secretsIn = (seen) =>
    Object.values(seen)
      .filter((value) => value?.startsWith('secret-'))
      .sort()

  test('run removes blocked names from every source', async () => {
    vi.stubEnv('OWN_TOKEN', 'secret-process')
    vi.stubEnv('npm_token', 'secret-lower')
    const commands = await scratch().open(OPTIONS)
    const env = { CALL_TOKEN: 'secret-call', A_TOKENS: 'kept', MY_AWS_X: 'kept', AxB: 'kept' }
    const seen = await variablesOf(commands, { environment: 'deploy', env, keyEnv: ['OWN_TOKEN'] })
    expect(secretsIn(seen)).toEqual([])
    expect(seen).toMatchObject({ REGION: 'north', A_TOKENS: 'kept', MY_AWS_X: 'kept', AxB: 'kept' })
  })

  test("trusted keeps the operator's blocked variables, but no inherited one and no other environment's", async () => {
    vi.stubEnv('OWN_TOKEN', 'secret-process')
    const commands = await scratch().open(OPTIONS)
    const seen = await variablesOf(commands.trusted('deploy'), { keyEnv: ['OWN_TOKEN'] })
    expect(secretsIn(seen)).toEqual(['secret-base', 'secret-cache', 'secret-deploy'])
  })

  test('trusted takes no cwd, env or environment', async () => {
    const commands = await scratch().open(OPTIONS)
    for (const options of [{ cwd: '.' }, { env: {} }, { environment: 'other' }]) {
      const error = new RegExp(`but got "${Object.keys(options)}"`)
      await expect(commands.trusted('deploy').run(['env'], options)).rejects.toThrow(error)
      await expect(commands.trusted('deploy').invalidate(['env'], options)).rejects.toThrow(error)
      expect(() => commands.trusted('deploy', options)).toThrow(/only a name/)
    }
    expect(['deploy', 'other'].map(commands.trusted, commands)).toHaveLength(2)
  })

  test('a trusted result is kept apart, even with the same variables', async () => {
    const { open, counted } = scratch()
    const commands = await open({ environments: { a: {}, b: {} } })
    const outputs = async () => [
      (await commands.trusted('a').run(counted())).stdout,
      (await commands.run(counted(), { environment: 'a' })).stdout,
      (await commands.trusted('b').run(counted())).stdout,
    ]
    expect(await outputs()).toEqual(['1\n', '2\n', '3\n'])
    await commands.trusted('a').invalidate(counted())
    expect(await outputs()).toEqual(['4\n', '2\n', '3\n'])
  })

  test('a result that was made before a variable was blocked is not returned', async () => {
    const { open } = scratch()
    vi.stubEnv('LATE_TOKEN', 'secret')
    onTestFinished(() => void vi.unstubAllEnvs())
    const run = async (blockedEnv) => (await open({ blockedEnv })).run(sh('printf %s "$LATE_TOKEN"'))
    expect((await run([])).stdout).toBe('secret')
    expect((await run(['AWS_*'])).stdout).toBe('secret')
    expect((await run(['AWS_*', '*_TOKEN'])).stdout).toBe('')
    expect(await run(['*_TOKEN', 'AWS_*'])).toMatchObject({ stdout: '', isFresh: false })
  })

  test('no argument, variable or folder is written to disk, printed or quoted in an error', async () => {
    const { open, folder } = scratch()
    const commands = await open(OPTIONS)
    const options = { cwd: folder('secret-folder'), env: { PLAIN: 'secret-plain' }, inputs: ['.'] }
    await commands.trusted('deploy').run(sh('echo stored output', 'secret-argument'))
    await commands.run(sh('echo stored output'), options)
    await commands.run(sh('echo stored output'), options)
    const written = filesIn(commands.folder)
      .map((file) => file + readFileSync(file, 'latin1'))
      .join()
    expect(written).toContain('stored output')
    expect(written).not.toContain('secret-')
    expect(inspect(commands)).toBe(
      `CommandCache { folder: ${JSON.stringify(commands.folder)}, maxSize: "1 GiB", hitRatio: 0.333 }`,
    )
    const errors = await Promise.all(
      [
        commands.run(['no-such-program-here', 'secret-argument']),
        commands.run(['env'], { env: { A: 'secret-\0' } }),
        commands.run(['env'], { env: { 'A_TOKEN=secret-name': '' } }),
      ].map((call) =>
        call.then(
          () => 'no error, secret-',
          (error) => error,
        ),
      ),
    )
    expect(inspect([errors, commands.trusted('deploy')], { depth: 9 })).not.toContain('secret-')
  })

  test('only the owner can reach stored output, also after the folder was opened up or removed', async () => {
    const { open, folder, path } = scratch()
    chmodSync(folder('cache'), 0o755)
    const commands = await open()
    const modeOf = (folder) => statSync(folder).mode & 0o777
    expect([modeOf(path('cache')), modeOf(commands.folder)]).toEqual([0o755, 0o700])
    chmodSync(commands.folder, 0o777)
    await commands.run(sh('echo one'))
    expect(modeOf(commands.folder)).toBe(0o700)
    expect(filesIn(path('cache'))).toEqual(filesIn(commands.folder))
    const { stdout } = await commands.run(sh('rm -r "$1"; echo two', path('cache')))
    expect([stdout, modeOf(commands.folder)]).toEqual(['two\n', 0o700])
  })

  test('a link in the place of the results is refused', async () => {
    const { folder, path } = scratch()
    symlinkSync(folder('elsewhere'), `${folder('cache')}/cezve-commands`)
    await expect(CommandCache.open(path('cache'))).rejects.toMatchObject(withCode('CEZVE_NOT_PRIVATE'))
  })

  test.skipIf(process.geteuid?.() !== 0)("another user's folder is refused (needs root)", async () => {
    const { open, path } = scratch()
    mkdirSync(path('cache/cezve-commands'), { recursive: true })
    chownSync(path('cache/cezve-commands'), 12345, 12345)
    await expect(open()).rejects.toMatchObject(withCode('CEZVE_NOT_PRIVATE'))
  })
})

test('wrong arguments are refused by name', async () => {
  const { open } = scratch()
  for (const [options, message] of [
    [{ blockEnv: [] }, /"blockEnv"/],
    [{ blockedEnv: 'AWS_*' }, /blockedEnv must be an array/],
    [{ allowedFolders: '.' }, /allowedFolders must be an array/],
    [{ allowedFolders: null }, /allowedFolders must be an array/],
    [{ environments: { a: { NODE_ENV: 'x' } } }, /environments\.a .*"NODE_ENV"/],
    [
      { environments: { a: { env: { PORT: 80 } } } },
      /environments\.a\.env\.PORT must be a string, but got 80/,
    ],
    [{ maxOutput: '1 GiB' }, /maxOutput must be at most 256 MiB/],
  ]) {
    await expect(open(options)).rejects.toThrow(message)
  }
  const commands = await open()
  for (const [argv, options, message] of [
    ['git status', undefined, /an array of a program and its arguments/],
    [[], undefined, /an array of a program/],
    [['echo', undefined], undefined, /each item of the command must be a string/],
    [['echo'], { ttl: '1m' }, /timeToLive.*"ttl"/],
    [['echo'], { shell: true }, /"shell"/],
    [['echo'], { timeToLive: 'soon' }, /timeToLive must be/],
    [['echo'], { timeout: 0 }, /timeout must be/],
    [['echo'], { force: 'yes' }, /force must be/],
    [['echo'], { inputs: 'a.txt' }, /inputs must be an array/],
    [['echo'], { keyEnv: ['AWS_*'] }, /whole name/],
    [['echo'], { env: new Map([['A', 'b']]) }, /env must be a plain object/],
    [['echo'], { env: { A: null } }, /env\.A must be a string/],
    [['echo'], { cwd: '' }, /cwd must be a path/],
    [['echo'], { encoding: 'latin1' }, /encoding must be/],
    [['echo'], { signal: {} }, /signal must be/],
  ]) {
    await expect(commands.run(argv, options)).rejects.toThrow(message)
  }
  await expect(commands.invalidateAll(['echo'])).rejects.toThrow(/write invalidate\(argv\)/)
  expect(() => new CommandCache('folder')).toThrow(/CommandCache\.open/)
})
