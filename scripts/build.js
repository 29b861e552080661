// Builds what is published, for each subpath in package.json's `exports`:
//   dist/       ES modules, which Node and bundlers load, also for `require`
//   dist/cjs/   CommonJS, for loaders that cannot require an ES module, such as Jest's; and the declarations
// Both are bundled, as Node takes longer to find and link many small modules than to run them.
// It also compiles src/ into build/, for the declarations and for tests of internal functions.
import { spawnSync } from 'node:child_process'
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, isAbsolute, join, posix, relative, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { isDeepStrictEqual } from 'node:util'
import { build } from 'rolldown'
import { buildCommand } from './build-command.js'

/** Entries that only the `cezve` command uses. Threads look for their file beside the chunk that starts them. */
const COMMAND_ENTRIES = {
  simulate: 'src/cli/simulate.ts',
  disk: 'src/cli/disk.ts',
  replay: 'src/simulator/replay.ts',
}
/** What `poolLoader` runs on its threads. It has to be CommonJS, and both builds use this one. */
const POOL_ENTRY = { 'cezve-pool-entry': 'src/threads/pool/entry.ts' }
/** The compiler infers types such as `Uint8Array<ArrayBuffer>`, which TypeScript cannot read before 5.7. */
const INFERRED_BUFFER_TYPE = /\b(\w+\d+Array|Buffer|DataView)<(?:Shared)?ArrayBuffer(?:Like)?>/g

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const { exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'))
/** Such as `index` and `disk/index`. */
const entries = Object.keys(exports)
  .filter((subpath) => subpath !== './package.json')
  .map(entryOf)

function entryOf(subpath) {
  const entry = posix.join(subpath, 'index')
  const esm = `./dist/${entry}.js`
  const conditions = {
    // `module-sync` is Node's and `module` is the bundlers': with them, `require` and `import` give the same classes.
    require: {
      types: `./dist/cjs/${entry}.d.ts`,
      'module-sync': esm,
      module: esm,
      default: `./dist/cjs/${entry}.js`,
    },
    types: `./dist/${entry}.d.ts`,
    default: esm,
  }
  if (isDeepStrictEqual(exports[subpath], conditions)) return entry
  throw new Error(`In package.json's exports, write "${subpath}": ${JSON.stringify(conditions, null, 2)}`)
}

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

function bundle(output, otherEntries = {}) {
  const root = resolve('src/index.ts')
  let core
  const chunkOf = (id, graph) => {
    core ??= reachedFrom([root], (file) => graph.getModuleInfo(file)?.importedIds ?? [])
    return id !== root && core.has(id) ? 'core' : null
  }
  return build({
    input: { ...Object.fromEntries(entries.map((entry) => [entry, `src/${entry}.ts`])), ...otherEntries },
    platform: 'node',
    external: (id) => !id.startsWith('.') && !id.startsWith('src/') && !isAbsolute(id),
    onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
    checks: { pluginTimings: false },
    output: {
      chunkFileNames: '[name].js',
      codeSplitting: { groups: [{ name: chunkOf }] },
      sourcemap: true,
      minify: false,
      minifyInternalExports: false,
      topLevelVar: false,
      ...output,
    },
  })
}

/** There is one set, so that a cache has one type in both kinds of module. Only CommonJS's can serve both. */
function writeDeclarations() {
  const importsOf = (file) => {
    const code = readFileSync(file, 'utf8').replace(/\/\*\*.*?\*\//gs, '')
    const paths = [...code.matchAll(/(?:from |import[ (])['"](\.[^'"]+)\.js['"]/g)]
    return paths.map(([, path]) => join(dirname(file), `${path}.d.ts`))
  }
  const compiled = entries.map((entry) => join('build', `${entry}.d.ts`))
  for (const file of reachedFrom(compiled, importsOf)) {
    const published = join('dist/cjs', relative('build', file))
    mkdirSync(dirname(published), { recursive: true })
    writeFileSync(published, readFileSync(file, 'utf8').replace(INFERRED_BUFFER_TYPE, '$1'))
  }
  for (const entry of entries) {
    const path = posix.relative(posix.dirname(entry), `cjs/${entry}.js`)
    writeFileSync(`dist/${entry}.d.ts`, `export * from '${path.replace(/^cjs/, './cjs')}';\n`)
  }
}

for (const folder of ['build', 'dist']) rmSync(folder, { recursive: true, force: true })
compile()
await Promise.all([
  bundle({ dir: 'dist', format: 'esm' }, COMMAND_ENTRIES),
  buildCommand(),
  // Jest has no `import()` without a flag.
  bundle(
    { dir: 'dist/cjs', format: 'cjs', dynamicImportInCjs: false, esModule: true, strict: true },
    POOL_ENTRY,
  ),
])
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n')
writeDeclarations()
chmodSync(bin.cezve, 0o755)
