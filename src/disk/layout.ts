import { join, sep } from 'node:path'
import { ifSupported } from '../common/runtime.js'
import { randomId } from './digest.js'
import { statsOf } from './files.js'

/** Each version of the layout has a folder of its own, so that none reads or cleans another's files. */
export const LAYOUT_FOLDER = 'cezve-v1'
export const SHARD = /^[0-9a-f]{2}$/
export const TEMPORARY_NAME = /^[0-9a-f]{32}\.tmp$/
export const LOAD_LOCK_NAME = /^[0-9a-f]{32}\.load$/
export const FOLDER_LOCK_NAME = /^[0-9a-f]{32}\.(fill|use)$/
/** How many characters of the digest a name folder has. */
export const DIGEST_IN_NAME = 16
export const NAME_FOLDER = /^[0-9a-f]{32}-[0-9a-f]{16}$/
/** The marks of an entry's record, an entry's named file and a folder's record that could not be deleted. */
export const RECORD_MARK = /^([0-9a-f]{32})\.record$/
export const NAME_MARK = /^([0-9a-f]{32})-([0-9a-f]{16})-(.+)\.name$/s
export const FOLDER_MARK = /^([0-9a-f]{32})\.folder$/

/** What decides where an entry's files are. */
export interface Placement {
  readonly id: string
  readonly digest: string
  readonly fileName?: string | undefined
}

/** The paths within a cache's folder. */
export class Layout {
  /** The permissions that the folder had when the cache was opened. */
  readonly mode: number
  readonly root: string
  readonly index: string
  readonly records: string
  readonly contents: string
  readonly names: string
  readonly locks: string
  readonly folders: string
  readonly temporaries: string
  readonly leftovers: string

  constructor(readonly folder: string) {
    // The dot follows a link to the folder.
    this.mode = (ifSupported(() => statsOf(`${folder}${sep}.`)?.mode) ?? 0o777) & 0o777
    this.root = join(folder, LAYOUT_FOLDER)
    this.index = join(this.root, 'index')
    this.records = join(this.root, 'records')
    this.contents = join(this.root, 'content')
    this.names = join(this.root, 'names')
    this.locks = join(this.root, 'locks')
    this.folders = join(this.root, 'folders')
    this.temporaries = join(this.root, 'tmp')
    this.leftovers = join(this.root, 'leftovers')
  }

  record(id: string): string {
    return sharded(this.records, id)
  }

  content(digest: string): string {
    return sharded(this.contents, digest)
  }

  nameFolder({ id, digest }: Placement): string {
    return sharded(this.names, `${id}-${digest.slice(0, DIGEST_IN_NAME)}`)
  }

  /** The path that users get: the content, or a hard link to it that has the entry's file name. */
  pathOf(entry: Placement): string {
    const { digest, fileName } = entry
    return fileName === undefined ? this.content(digest) : `${this.nameFolder(entry)}${sep}${fileName}`
  }

  lock(name: string): string {
    return `${this.locks}${sep}${name}`
  }

  loadLock(token: string): string {
    return this.lock(`${token}.load`)
  }

  newTemporary(): string {
    return `${this.temporaries}${sep}${randomId()}.tmp`
  }
}

export function recordMark(id: string): string {
  return `${id}.record`
}

export function nameMark({ id, digest, fileName }: Placement): string {
  return `${id}-${digest.slice(0, DIGEST_IN_NAME)}-${fileName}.name`
}

export function folderMark(token: string): string {
  return `${token}.folder`
}

function sharded(folder: string, name: string): string {
  return `${folder}${sep}${name.slice(0, 2)}${sep}${name}`
}
