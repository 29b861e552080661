// Bundles the `cezve` command into dist/cli/. A hit of `cezve run` is nearly all start-up, so the command is
// CommonJS, which spares it the ES module loader, and has its own copy of the little that it needs from the core.
import { writeFileSync } from 'node:fs'
import { isAbsolute, resolve } from 'node:path'
import { build } from 'rolldown'

const MAIN = resolve('src/cli/main.ts')
/** These stay ES modules beside the core, which they must share with a policy that the user imports. */
const SHARED_COMMANDS = ['./simulate.js', './disk.js']

export async function buildCommand() {
  await build({
    input: MAIN,
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
    checks: { pluginTimings: false },
    makeAbsoluteExternalsRelative: false,
    plugins: [
      {
        name: 'shared-commands',
        resolveId: (id, importer) =>
          importer === MAIN && SHARED_COMMANDS.includes(id) ? { id: `.${id}`, external: true } : null,
      },
    ],
    output: { dir: 'dist/cli', format: 'cjs', strict: true, chunkFileNames: '[name].js', sourcemap: true },
  })
  writeFileSync('dist/cli/package.json', '{ "type": "commonjs" }\n')
}
