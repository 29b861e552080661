// Runs a command through the cache, and prints the result. With `handle`, it survives SIGINT and SIGTERM.
import { CommandCache } from 'cezve/commands'

const [folder, mode, ...argv] = process.argv.slice(2)
const commands = await CommandCache.open(folder)
if (mode === 'handle')
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => console.error(signal))
if (mode === 'exit') process.stdin.on('data', () => process.exit(7))
const result = commands.run(argv).catch(({ code }) => ({ code }))
console.log('called')
console.log(JSON.stringify(await result))
