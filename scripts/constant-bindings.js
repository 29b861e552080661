export const constantBindings = {
  name: 'constant-bindings',
  renderChunk(code, chunk) {
    const T = process.env.T ?? ''
    if (chunk.name !== 'core') return null
    if (T.includes('c')) code = code.replace(/^var (?=[\w$]+ = class\b)/gm, 'const ')
    if (T.includes('f')) {
      const fs = this.parse(code).body.filter((n) => n.type === 'FunctionDeclaration')
      const hoisted = fs
        .map((n) => `const ${n.id.name} = ${code.slice(n.start, n.id.start)}${code.slice(n.id.end, n.end)};`)
        .join('\n')
      for (const n of fs.reverse()) code = code.slice(0, n.start) + code.slice(n.end)
      code = hoisted + code
    }
    if (T.includes('e'))
      code = code.replace(/^export \{ (.*) \};$/m, (_, list) => {
        const names = list.split(', ')
        return `const ${names.map((n) => `${n}$$ = ${n}`).join(', ')};\nexport { ${names.map((n) => `${n}$$ as ${n}`).join(', ')} };`
      })
    return { code, map: null }
  },
}
