// Bundles src/ into dist/, which is what is published: Node takes longer to find and link many small modules
// than to run them. It also compiles src/ into build/, for the declarations and for tests of internal functions.
import { spawnSync } from 'node:child_process'
import { chmodSync, cpSync, readFileSync, rmSync } from 'node:fs'
import { dirname, isAbsolute, join, relative, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'rolldown'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'))
const subpaths = Object.values(exports).filter((target) => typeof target !== 'string')
const sourceFileOf = (published) => resolve('src', relative('dist', published)).replace(/js$/, 'ts')
const compiledFileOf = (published) => resolve('build', relative('dist', published))

/** These files, and all that `importsOf` leads to from them. */
function reachedFrom(files, importsOf) {
  const reached = new Set(files)
  for (const file of reached) for (const imported of importsOf(file)) reached.add(imported)
  return reached
}

function compile() {
  const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}

async function bundle() {
  const entries = [...subpaths.map((subpath) => subpath.default), bin.cezve]
  const root = sourceFileOf(exports['.'].default)
  let core
  const chunkOf = (id, graph) => {
    core ??= reachedFrom([root], (file) => graph.getModuleInfo(file)?.importedIds ?? [])
    return id !== root && core.has(id) ? 'core' : null
  }
  await build({
    input: {
      ...Object.fromEntries(
        entries.map((file) => [relative('dist', file).replace(/\.js$/, ''), sourceFileOf(file)]),
      ),
      // The simulator's threads look for this file beside the chunk that starts them.
      replay: resolve('src/simulator/replay.ts'),
    },
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
    checks: { pluginTimings: false },
    output: {
      dir: 'dist',
      chunkFileNames: '[name].js',
      codeSplitting: { groups: [{ name: chunkOf }] },
      sourcemap: true,
      minify: false,
      minifyInternalExports: false,
      topLevelVar: false,
    },
  })
  chmodSync(bin.cezve, 0o755)
}

function copyDeclarations() {
  const importsOf = (file) => {
    const code = readFileSync(file, 'utf8').replace(/\/\*\*.*?\*\//gs, '')
    const paths = [...code.matchAll(/(?:from |import[ (])['"](\.[^'"]+)\.js['"]/g)]
    return paths.map(([, path]) => join(dirname(file), `${path}.d.ts`))
  }
  const entries = subpaths.map(({ types }) => compiledFileOf(types))
  for (const file of reachedFrom(entries, importsOf)) cpSync(file, join('dist', relative('build', file)))
}

for (const folder of ['build', 'dist']) rmSync(folder, { recursive: true, force: true })
compile()
await bundle()
copyDeclarations()
