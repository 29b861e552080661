import { createReadStream } from 'node:fs'
import { chmod, lstat, readdir, readlink, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { hashOf } from '../checksum.js'
import { newHash } from '../digest.js'
import { hasCode } from '../errors.js'

export interface TreeMember {
  readonly path: string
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

/** Gives everything below a folder in a fixed order, each folder before what it holds. It follows no link. */
export async function* walk(folder: string, prefix = ''): AsyncGenerator<TreeMember> {
  const files = await readdir(folder, { withFileTypes: true })
  for (const file of files.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const path = join(folder, file.name)
    const name = prefix + file.name
    const kind = file.isFile()
      ? 'file'
      : file.isDirectory()
        ? 'folder'
        : file.isSymbolicLink()
          ? 'link'
          : 'other'
    yield { path, name, kind }
    if (kind === 'folder') yield* walk(path, `${name}/`)
  }
}

export async function survey(folder: string, readsContent: boolean): Promise<Survey> {
  const shape = newHash()
  const content = newHash()
  let size = 0
  for await (const { path, name, kind } of walk(folder)) {
    const length = kind === 'file' ? (await lstat(path)).size : 0
    size += length
    shape.update(`${JSON.stringify([name, kind, kind === 'link' ? await readlink(path) : length])}\n`)
    if (kind === 'file' && readsContent) content.update(await hashOf(createReadStream(path), 'sha256'))
  }
  return { size, shape: shape.digest('hex'), content: content.digest('hex') }
}

/** Deletes a folder, even one whose filler made parts of it read-only. */
export async function removeTree(folder: string): Promise<void> {
  try {
    await rm(folder, { recursive: true, force: true })
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM')) throw error
    await chmod(folder, 0o700)
    for await (const { path, kind } of walk(folder)) if (kind === 'folder') await chmod(path, 0o700)
    await rm(folder, { recursive: true, force: true })
  }
}
