import { execFile } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'

const out = mkdtempSync(join(tmpdir(), 'cezve-soak-'))
afterAll(() => rmSync(out, { recursive: true }))

function soak(...flags) {
  const args = ['--expose-gc', 'scripts/soak.js', '--out', out, ...flags]
  return new Promise((resolve) =>
    execFile(process.execPath, args, (error, stdout, stderr) =>
      resolve({ status: error ? error.code : 0, stdout, stderr }),
    ),
  )
}

const INSERTS = ['--scenario', 'inserts', '--limit', '2 MiB', '--steps', '100000']

// A soak spends most of its time waiting after a clear, so they run side by side.
test.concurrent('the soak passes under maxMemory, and writes its samples and a chart', async () => {
  expect((await soak(...INSERTS)).status).toBe(0)
  expect(readFileSync(join(out, 'soak-inserts-max-memory.csv'), 'utf8')).toMatch(
    /^seconds,phase,steps,entries,retained.*,clear,200000,0,/s,
  )
  expect(readFileSync(join(out, 'soak-inserts-max-memory.svg'), 'utf8')).toContain('a limit of 2 MiB')
})

test.concurrent('the soak fails for a weigher that counts only the values', async () => {
  expect(await soak(...INSERTS, '--contender', 'weigher')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('THE BOUND BROKE'),
  })
})

test.concurrent('a bad flag gives the usage', async () => {
  expect(await soak('--limit', 'lots')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/--limit must be a size.*Usage/s),
  })
})

test.concurrent('with no length given, each load phase goes on until the cache has filled', async () => {
  const { status, stdout } = await soak('--scenario', 'urls', '--limit', '3 MiB')
  expect(status).toBe(0)
  expect(stdout).toMatch(/Retained once settled.*ok/)
  expect(stdout).not.toContain('never filled')
})
