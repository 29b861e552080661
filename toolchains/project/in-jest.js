import { writeFileSync } from 'node:fs'
import { portable } from './checks/portable.js'
import { report } from './checks/report.js'
import { server } from './checks/server.js'

test('each subpath is reported on', async () => {
  writeFileSync('jest-results.json', JSON.stringify(await report({ ...portable, ...server })))
}, 100_000)
