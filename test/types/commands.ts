import { CommandCache, type CommandResult, type RunOptions } from 'cezve/commands'

const commands = await CommandCache.open('cache', {
  environments: { build: { cwd: 'app', env: process.env } },
})
export const text: string = (await commands.run(['node', '-v'], { timeToLive: '10m' })).stdout
export const bytes: Buffer = (await commands.run(['node', '-v'], { encoding: 'buffer' })).stdout
export const trusted: CommandResult = await commands.trusted('build').run(['node', '-v'])
export const either = (options: RunOptions): Promise<CommandResult<string | Buffer>> =>
  commands.run(['node'], options)

// @ts-expect-error no shell splits a command
await commands.run('node -v')
// @ts-expect-error a trusted call cannot choose its folder
await commands.trusted('build').run(['node', '-v'], { cwd: '.' })
