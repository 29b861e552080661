// Lists the public API in api.txt, from the built declarations. With --check, compares instead.
// Either way it fails if something public has no TSDoc.
import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { listApi } from './api/listing.js'

const LISTING = 'api.txt'

const { check } = parseArgs({ options: { check: { type: 'boolean' } } }).values
process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { text, undocumented } = await listApi('.')

if (!check) writeFileSync(LISTING, text)
else if (readFileSync(LISTING, 'utf8') !== text) {
  spawnSync('diff', ['-u', LISTING, '-'], { input: text, stdio: ['pipe', 'inherit', 'inherit'] })
  console.error(`The public API differs from ${LISTING}. If you only added to it, run \`npm run api\`.`)
  process.exitCode = 1
}
if (undocumented.length > 0) {
  console.error(`These are public and have no TSDoc:\n  ${undocumented.join('\n  ')}`)
  process.exitCode = 1
}
if (!process.exitCode) console.log(`${LISTING} lists the public API, and all of it has TSDoc`)
