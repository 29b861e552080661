import { isUtf8 } from 'node:buffer'
import type { Dirent } from 'node:fs'
import { sep } from 'node:path'
import { hashOf } from '../checksum.js'
import { newHash } from '../digest.js'
import { hasCode } from '../errors.js'
import type { Path } from '../files.js'
import { fs } from '../system/file-system.js'
import { piecesOf } from '../system/open-files.js'

interface TreeMember {
  readonly path: Path
  /** The path from the root, with `/` on every platform. */
  readonly name: string
  readonly kind: 'file' | 'folder' | 'link' | 'other'
}

/** What a filled folder held. Times and modes are left out, so that a copy of a layer stays valid. */
export interface Survey {
  readonly size: number
  /** A digest of every name, kind, size and link target. */
  readonly shape: string
  /** A digest of every file's digest. */
  readonly content: string
}

export function pathWithin(folder: Path, name: Path): Path {
  if (typeof folder === 'string' && typeof name === 'string') return folder + sep + name
  const bytes = Buffer.concat([folder, sep, name].map((part) => Buffer.from(part)))
  return isUtf8(bytes) ? bytes.toString() : bytes
}

/** Gives everything below a folder in a fixed order, each folder before what it holds. It follows no link. */
async function* walk(folder: Path, prefix = ''): AsyncGenerator<TreeMember> {
  for (const file of (await filesIn(folder)).sort((a, b) => (`${a.name}` < `${b.name}` ? -1 : 1))) {
    const path = pathWithin(folder, file.name)
    const name = prefix + file.name
    yield { path, name, kind: kindOf(file) }
    if (file.isDirectory()) yield* walk(path, `${name}/`)
  }
}

/** A name that is not UTF-8, as in old archives, can be opened only by its bytes. */
async function filesIn(folder: Path): Promise<Dirent<Path>[]> {
  const files = await fs.promises.readdir(folder, { withFileTypes: true })
  if (!files.some(({ name }) => name.includes('\ufffd'))) return files
  return fs.promises.readdir(folder, { withFileTypes: true, encoding: 'buffer' })
}

function kindOf(file: Dirent<Path>): TreeMember['kind'] {
  if (file.isFile()) return 'file'
  if (file.isDirectory()) return 'folder'
  return file.isSymbolicLink() ? 'link' : 'other'
}

export async function survey(folder: string, readsContent: boolean): Promise<Survey> {
  const shape = newHash()
  const content = newHash()
  let size = 0
  for await (const { path, name, kind } of walk(folder)) {
    const length = kind === 'file' ? (await fs.promises.lstat(path)).size : 0
    size += length
    shape.update(
      `${JSON.stringify([name, kind, kind === 'link' ? await fs.promises.readlink(path) : length])}\n`,
    )
    if (kind === 'file' && readsContent) content.update(await hashOf(piecesOf(path), 'sha256'))
  }
  return { size, shape: shape.digest('hex'), content: content.digest('hex') }
}

/** Deletes a folder, even one whose filler made parts of it read-only. */
export async function removeTree(folder: string): Promise<void> {
  try {
    await fs.promises.rm(folder, { recursive: true, force: true })
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM')) throw error
    await fs.promises.chmod(folder, 0o700)
    for await (const { path, kind } of walk(folder))
      if (kind === 'folder') await fs.promises.chmod(path, 0o700)
    await fs.promises.rm(folder, { recursive: true, force: true })
  }
}
