// Run a code generator only when its input has changed, and keep the deploy token away from it.
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { CommandCache } from 'cezve/commands'

const project = await mkdtemp(join(tmpdir(), 'project-'))
const commands = await CommandCache.open(join(project, '.cache'), {
  environments: { build: { cwd: project, env: { DEPLOY_TOKEN: 'example' } } },
  defaultEnvironment: 'build',
  blockedEnv: ['*_TOKEN'],
  allowedFolders: [project],
})

const generator = [process.execPath, '-p', `'type Color = "' + fs.readFileSync('color.txt') + '"'`]
for (const color of ['red', 'red', 'blue']) {
  await writeFile(join(project, 'color.txt'), color)
  const { stdout, isFresh } = await commands.run(generator, { inputs: ['color.txt'], timeToLive: '1d' })
  console.log(`${isFresh ? 'ran' : 'stored'}: ${stdout.trim()}`)
}

const probe = [process.execPath, '-p', `'DEPLOY_TOKEN' in process.env ? 'yes' : 'no'`]
console.log(`run sees the token: ${(await commands.run(probe)).stdout.trim()}`)
console.log(`trusted sees the token: ${(await commands.trusted('build').run(probe)).stdout.trim()}`)
await rm(project, { recursive: true })
