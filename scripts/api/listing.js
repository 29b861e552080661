import { readFileSync, realpathSync } from 'node:fs'
import { join, posix, relative } from 'node:path'
import { pathToFileURL } from 'node:url'
import { API, ModuleKind, SymbolFlags } from 'typescript/sync'
import { isInNamespace, printDeclaration, undocumentedIn } from './declarations.js'

const HEADER = '// The public API. `npm run api` writes this file from the declarations, and CI compares it.'

/**
 * The listing of the built package in `folder`, and the public names in it that have no TSDoc.
 * It names no file and keeps no order of the source, so that only a change that users can see changes it.
 */
export async function listApi(folder) {
  const root = realpathSync(folder)
  const { name, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const subpaths = []
  for (const [path, target] of Object.entries(exports)) {
    if (typeof target === 'string') continue
    const values = await import(pathToFileURL(join(root, target.default)).href)
    subpaths.push({ specifier: posix.join(name, path), types: join(root, target.types), values })
  }
  const api = new API({ cwd: root })
  try {
    const files = subpaths.map(({ types }) => types)
    const program = api.createProgram(files, { module: ModuleKind.NodeNext, types: ['node'] })
    const listing = new Listing(program, root, subpaths)
    const sections = subpaths.flatMap((subpath) => listing.sectionOf(subpath))
    return { text: `${[HEADER, ...sections].join('\n\n')}\n`, undocumented: listing.undocumented.sort() }
  } finally {
    api.close()
  }
}

class Listing {
  undocumented = []
  /** For each exported symbol, the first subpath that exports it. */
  #homes = new Map()
  #unnamed = new Set()
  #program
  #checker
  #root

  constructor(program, root, subpaths) {
    this.#program = program
    this.#checker = program.getProject().checker
    this.#root = root
    for (const subpath of subpaths) {
      for (const { symbol } of this.#exportsOf(subpath)) {
        if (!this.#homes.has(symbol)) this.#homes.set(symbol, subpath.specifier)
      }
    }
  }

  sectionOf(subpath) {
    const reached = new Set()
    const exported = this.#exportsOf(subpath).map(({ name, symbol }) => {
      const keyword = name in subpath.values ? 'export' : 'export type'
      const binding = name === symbol.name ? name : `${symbol.name} as ${name}`
      const home = this.#homes.get(symbol)
      if (home !== subpath.specifier) return `${keyword} { ${binding} } from '${home}';`
      const text = this.#print(symbol, reached)
      const hidesValue = !(name in subpath.values) && (symbol.flags & SymbolFlags.Value) !== 0
      if (hidesValue || binding !== name) return `${text}\n${keyword} { ${binding} };`
      return text.replace(/^(?=\w)/gm, 'export ')
    })
    const unnamed = []
    for (const symbol of reached) {
      if (this.#homes.has(symbol) || this.#unnamed.has(symbol)) continue
      this.#unnamed.add(symbol)
      unnamed.push(this.#print(symbol, reached))
    }
    const heading = unnamed.length > 0 ? [`// ---- ${subpath.specifier}: reachable, but not exported`] : []
    return [`// ==== ${subpath.specifier}`, ...exported, ...heading, ...unnamed.sort()]
  }

  #exportsOf({ types }) {
    const module = this.#checker.getSymbolAtLocation(this.#program.getSourceFile(types))
    return this.#checker
      .getExportsOfModule(module)
      .map((symbol) => ({ name: symbol.name, symbol: this.#originalOf(symbol) }))
      .sort((a, b) => (a.name < b.name ? -1 : 1))
  }

  #originalOf(symbol) {
    return symbol.flags & SymbolFlags.Alias ? this.#checker.getAliasedSymbol(symbol) : symbol
  }

  /** Prints a symbol's declarations, and adds the package's symbols that they mention to `reached`. */
  #print(symbol, reached) {
    const nameOf = (identifier) => {
      const found = this.#checker.getSymbolAtLocation(identifier)
      const original = found && this.#originalOf(found)
      if (!original || !this.#isOurs(original)) return identifier.text
      reached.add(original)
      return original.name
    }
    const declarations = symbol.declarations.map((handle) => handle.resolve())
    const file = relative(this.#root, declarations[0].getSourceFile().fileName)
    const source = file.replace(/^dist(.cjs)?/, 'src').replace(/\.d\.ts$/, '.ts')
    for (const name of undocumentedIn(symbol.name, declarations)) this.undocumented.push(`${source}: ${name}`)
    return declarations.map((node) => printDeclaration(node, nameOf)).join('\n')
  }

  /** Whether the package declares this at the top of a file. */
  #isOurs(symbol) {
    const { Class, Interface, TypeAlias, Enum, Function: Callable, BlockScopedVariable } = SymbolFlags
    if (!(symbol.flags & (Class | Interface | TypeAlias | Enum | Callable | BlockScopedVariable)))
      return false
    return symbol.declarations.some(
      (handle) => relative(this.#root, handle.path).startsWith('dist') && !isInNamespace(handle.resolve()),
    )
  }
}
