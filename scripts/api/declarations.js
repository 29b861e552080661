// Prints single declarations without what is private to them, and finds what in them has no TSDoc.
import { SyntaxKind } from 'typescript/ast'

const INDENT = '  '

const textOf = (node, start, end) => node.getSourceFile().text.slice(start, end)
const isPrivate = (member) =>
  member.name?.kind === SyntaxKind.PrivateIdentifier ||
  member.modifiers?.some(({ kind }) => kind === SyntaxKind.PrivateKeyword)
const labelOf = (member) =>
  member.kind === SyntaxKind.Constructor ? 'constructor' : (member.name?.getText() ?? '')
const statementOf = (node) => (node.kind === SyntaxKind.VariableDeclaration ? node.parent.parent : node)
const hasDoc = (node) => /\/\*\*[\s*]*[^\s*/]/.test(textOf(node, node.pos, node.getStart()))

export const isInNamespace = (declaration) => declaration.parent.kind === SyntaxKind.ModuleBlock

function membersOf(node) {
  if (node.kind === SyntaxKind.ModuleBlock) return node.statements
  return node.kind === SyntaxKind.MappedType ? undefined : node.members
}

/** `nameOf` gives the name to print for an identifier. */
export function printDeclaration(declaration, nameOf) {
  function print(node) {
    if (node.kind === SyntaxKind.Identifier) return nameOf(node)
    // How a function takes its argument apart is its own affair.
    if (node.kind === SyntaxKind.ObjectBindingPattern) return 'options'
    const members = membersOf(node)
    const text = printChildren(node, members?.pos ?? node.end)
    if (node.kind === SyntaxKind.ImportType) return text.replace(/import\(["']\..*?\)\./, '')
    return members ? text + printMembers(members) : text
  }

  function printChildren(node, end) {
    let text = ''
    let at = node.getStart()
    const copyUpTo = (position) => {
      text += textOf(node, at, position)
        .replace(/\/\*.*?\*\/|\/\/.*?$/gms, '')
        .replace(/\s+/g, ' ')
    }
    node.forEachChild((child) => {
      if (child.end > end) return
      copyUpTo(child.getStart())
      text += print(child)
      at = child.end
    })
    if (node.forEachChild(() => true)) copyUpTo(end)
    else text = textOf(node, at, end)
    return text
  }

  function printMembers(members) {
    // Overloads keep their order, which decides between them.
    const lines = [...members]
      .filter((member) => !isPrivate(member) || member.kind === SyntaxKind.Constructor)
      .sort((a, b) => (labelOf(a) > labelOf(b)) - (labelOf(a) < labelOf(b)))
      .map((member) => `\n${print(member).replace(/^/gm, INDENT)}`)
    return lines.length > 0 ? `${lines.join('')}\n}` : '}'
  }

  return print(statementOf(declaration)).replace(/^(export )?(declare )?/, '')
}

/** Of `name` and its members, those with no TSDoc. Overloads and accessor pairs need one between them. */
export function undocumentedIn(name, declarations) {
  const members = declarations
    .flatMap((node) => [...(node.members ?? node.type?.members ?? [])])
    .filter((member) => !isPrivate(member) && labelOf(member) !== '')
  const documented = members.filter(hasDoc).map(labelOf)
  const bare = new Set(members.map(labelOf).filter((label) => !documented.includes(label)))
  const own = declarations.map(statementOf).some(hasDoc) ? [] : [name]
  return [...own, ...[...bare].map((label) => `${name}.${label}`)]
}
