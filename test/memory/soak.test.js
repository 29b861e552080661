import { spawnSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect, test } from 'vitest'

const out = mkdtempSync(join(tmpdir(), 'cezve-soak-'))
afterAll(() => rmSync(out, { recursive: true }))

function soak(...flags) {
  const args = [
    '--expose-gc',
    'scripts/soak.js',
    '--scenario',
    'inserts',
    '--limit',
    '2 MiB',
    '--steps',
    '100000',
    '--out',
    out,
  ]
  return spawnSync(process.execPath, [...args, ...flags], { encoding: 'utf8' })
}

test('the soak passes under maxMemory, and writes its samples and a chart', () => {
  expect(soak().status).toBe(0)
  expect(readFileSync(join(out, 'soak-inserts-max-memory.csv'), 'utf8')).toMatch(
    /^seconds,phase,steps,entries,retained.*,clear,200000,0,/s,
  )
  expect(readFileSync(join(out, 'soak-inserts-max-memory.svg'), 'utf8')).toContain('a limit of 2 MiB')
})

test('the soak fails for a weigher that counts only the values', () => {
  expect(soak('--contender', 'weigher')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('THE BOUND BROKE'),
  })
})

test('a bad flag gives the usage', () => {
  expect(soak('--limit', 'lots')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/--limit must be a size.*Usage/s),
  })
})

test('with no length given, each load phase goes on until the cache has filled', () => {
  const args = ['--expose-gc', 'scripts/soak.js', '--scenario', 'urls', '--limit', '3 MiB', '--out', out]
  const { status, stdout } = spawnSync(process.execPath, args, { encoding: 'utf8' })
  expect(status).toBe(0)
  expect(stdout).toMatch(/Retained once settled.*ok/)
  expect(stdout).not.toContain('never filled')
})
