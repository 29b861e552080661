/**
 * A rolldown plugin that lets V8 treat a chunk's classes and functions as constants. It loads and checks a
 * `var`, a declared function or an exported binding at each use, even where it has inlined the call.
 */
export const constantBindings = {
  name: 'constant-bindings',
  renderChunk(code, chunk) {
    const constant = code.replace(/^var (?=[\w$]+ = class\b)/gm, 'const ')
    if (chunk.name !== 'core') return constant
    const parts = { imports: [], functions: [], rest: [] }
    for (const node of this.parse(constant).body) {
      const text = constant.slice(node.start, node.end)
      if (node.type === 'ImportDeclaration') parts.imports.push(text)
      // They go first, as declarations are hoisted.
      else if (node.type === 'FunctionDeclaration') parts.functions.push(`const ${node.id.name} = ${text};`)
      else parts.rest.push(node.type === 'ExportNamedDeclaration' ? exportCopies(node) : text)
    }
    return `${Object.values(parts).flat().join('\n')}\n`
  },
}

function exportCopies({ specifiers }) {
  const copies = specifiers.map(({ local }) => `${local.name}$ = ${local.name}`)
  const names = specifiers.map(({ local, exported }) => `${local.name}$ as ${exported.name}`)
  return `const ${copies.join(', ')};\nexport { ${names.join(', ')} };`
}
