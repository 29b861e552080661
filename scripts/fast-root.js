// A rolldown plugin that reshapes the core's chunk so that it loads and runs faster. It changes no behaviour.
//
// - The core goes into index.js, as each further file costs a tenth of the import. The layers get its internals
//   from core.js, which takes them from a hidden property, since whatever index.js exports is public.
// - Spaces and local names go, as parsing is most of the rest. Classes, functions and methods keep their names
//   and a line each, for stack traces and profiles.
// - Classes and functions become constants. V8 loads and checks a `var` or a declared function at each use,
//   even where it has inlined the call.
import { minifySync } from 'rolldown/utils'

const HIDDEN = 'Symbol.for("cezve.internals")'

export const fastRoot = {
  name: 'fast-root',
  renderChunk: (code) => code.replace(/^var (?=[\w$]+ = class\b)/gm, 'const '),
  generateBundle(_options, { 'index.js': root, 'core.js': core }) {
    const statements = this.parse(core.code).body
    const textOf = (node) => core.code.slice(node.start, node.end)
    const ofType = (type) => statements.filter((node) => node.type === type)
    const moved = ['ImportDeclaration', 'FunctionDeclaration', 'ExportNamedDeclaration']
    const internals = ofType('ExportNamedDeclaration')
      .flatMap(({ specifiers }) => specifiers)
      .map(({ exported, local }) => `${exported.name}: ${local.name}`)
    const code = [
      ...ofType('ImportDeclaration').map(textOf),
      // They go first, as declarations are hoisted.
      ...ofType('FunctionDeclaration').map(
        (node) => `const ${node.id.name} = ${withoutName(node, core.code)};`,
      ),
      ...statements.filter((node) => !moved.includes(node.type)).map(textOf),
      `Object.defineProperty(Cache, ${HIDDEN}, { value: { ${internals.join()} } });`,
      // An exported binding is no constant to V8 either, so copies are exported.
      `const ${root.exports.map((name) => `${name}$ = ${name}`).join()};`,
      `export { ${root.exports.map((name) => `${name}$ as ${name}`).join()} };`,
    ].join('\n')

    const small = minifySync('index.js', code, {
      module: true,
      compress: false,
      mangle: { toplevel: false, keepNames: true },
    })
    if (small.errors.length > 0) this.error(small.errors[0].message)
    root.code = withLineBreaks(small.code, this.parse(small.code))
    core.code =
      'import { Cache as Root } from "./index.js";\n' +
      `export const { ${core.exports.join(', ')} } = Root[${HIDDEN}];\n`
  },
}

/** The function then takes its constant's name, which is not shortened. */
function withoutName({ start, end, id }, code) {
  return code.slice(start, id.start) + code.slice(id.end, end)
}

function withLineBreaks(code, program) {
  const classes = program.body
    .flatMap((node) => node.declarations ?? [])
    .filter(({ init }) => init?.type === 'ClassExpression')
  const starts = [...program.body, ...classes.flatMap(({ init }) => init.body.body)].map((node) => node.start)
  starts.sort((a, b) => a - b)
  return `${starts.map((start, at) => code.slice(start, starts[at + 1])).join('\n')}\n`
}
