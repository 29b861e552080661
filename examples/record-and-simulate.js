// Records a live cache's reads, then asks `cezve simulate` which policy and size suit them.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Cache } from 'cezve'
import { recordTrace } from 'cezve/policies'

const folder = mkdtempSync(join(tmpdir(), 'cezve-example-'))
const trace = join(folder, 'users.txt.gz')
const users = Cache.builder().maxCapacity(100).build()

const recording = recordTrace(users, trace)
for (let request = 0; request < 10_000; request++) {
  await users.getWith(`user:${Math.floor(3000 ** Math.random())}`, async (id) => ({ id }))
}
recording.close()

// In a project that has cezve installed: npx cezve simulate users.txt.gz
const command = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))
execFileSync(process.execPath, [command, 'simulate', trace], { stdio: 'inherit' })
rmSync(folder, { recursive: true })
