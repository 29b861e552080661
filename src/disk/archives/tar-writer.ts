// Puts an archive's members into a folder. Symbolic links are only noted, and made after everything else, the deepest
// first. So no write can pass through one, whatever the file system takes for the same name.

import { describe } from '../../common/errors.js'
import { hasCode } from '../errors.js'
import { type Path, pace, statsOf } from '../files.js'
import { pathWithin } from '../folders/tree.js'
import { fs } from '../system/file-system.js'
import { patiently } from '../system/patience.js'
import { BadArchive, type Member } from './tar-reader.js'

/** What is at a name: a file's size, a folder's time, or a link's target. */
type Made =
  { readonly size: number } | { readonly modified: number | undefined } | { readonly target: string }

const REFUSED_TYPES: Record<string, string> = {
  3: 'a device',
  4: 'a device',
  6: 'a pipe',
  M: 'the rest of a file from another volume',
}
const LONGEST_NAME = 4096
/** More than any system follows. */
const MOST_HOPS = 64
const IS_WINDOWS = process.platform === 'win32'

export class TarWriter {
  /** By the name from the root, with no link on the way. */
  private readonly made = new Map<string, Made>([['', { modified: undefined }]])
  private readonly parents = new Set<string>()

  /** `count` hears of each file's size and of each new name before it is made, and throws at a limit. */
  constructor(
    private readonly folder: string,
    private readonly strip: number,
    private readonly count: (size: number, name?: string) => void,
  ) {}

  async add(member: Member): Promise<void> {
    const { type, linkTarget } = member
    const parts = type === 'V' ? [] : this.partsOf(member.name)
    if (parts.length === 0) return
    if (type in REFUSED_TYPES) throw refusal(member.name, `is ${REFUSED_TYPES[type]}`)
    const name = this.placeOf(parts, member.name)
    try {
      if (type === '5' || type === 'D') await this.addFolder(name, member)
      else if (type === '2') this.noteLink(name, portable(linkTarget))
      else if (type === '1') this.makeHardLink(name, member)
      else await this.makeFile(name, member)
    } catch (error) {
      throw explained(error, member.name)
    }
  }

  async finish(): Promise<void> {
    const links = [...this.made].flatMap(([name, made]) => ('target' in made ? [{ name, ...made }] : []))
    links.sort((a, b) => b.name.split('/').length - a.name.split('/').length)
    for (const { name, target } of links) {
      try {
        patiently(() =>
          fs.symlinkSync(Buffer.from(target, 'latin1'), this.pathOf(name), this.linkTypeOf(name)),
        )
      } catch (error) {
        // Its folder went when a link replaced that folder under another spelling.
        throw hasCode(error, 'ENOENT') && statsOf(this.folder) ? sameFile(name) : explained(error, name)
      }
      await pace()
    }
    // Only the file system knows which names it takes for a link's.
    const targetOnDisk = (name: string): string | undefined => {
      const path = this.pathOf(name)
      return statsOf(path)?.isSymbolicLink() ? portable(fs.readlinkSync(path, 'latin1')) : undefined
    }
    for (const { name } of links) {
      follow(name.split('/'), targetOnDisk, name)
      await pace()
    }
    for (const [name, made] of this.made) {
      if (!('modified' in made) || made.modified === undefined) continue
      setTime(made.modified, (time) => fs.utimesSync(this.pathOf(name), time, time))
      await pace()
    }
  }

  private partsOf(name: string): string[] {
    if (name.length > LONGEST_NAME || name.includes('\0'))
      throw refusal(name, 'is not a name that a file can have')
    const parts = portable(name).split(/\/+/).slice(this.strip)
    // Python's tarfile can call the archive's own root "/".
    if (parts.includes('..') || (parts[0] === '' && parts.some(Boolean))) throw leadsOut(name)
    return parts.filter((part) => part !== '' && part !== '.')
  }

  /** Follows the links among the folders of a name, but not the name's last part. */
  private placeOf(parts: string[], subject: string): string {
    const folders = follow(parts.slice(0, -1), (name) => this.targetOf(name), subject)
    if (folders === undefined) throw refusal(subject, 'lies behind a loop of links')
    return [...folders, ...parts.slice(-1)].join('/')
  }

  private targetOf(name: string): string | undefined {
    const made = this.made.get(name)
    return made !== undefined && 'target' in made ? made.target : undefined
  }

  private isFolder(name: string): boolean {
    return 'modified' in (this.made.get(name) ?? {})
  }

  /** Windows has one kind of link for files and one for folders. */
  private linkTypeOf(name: string): 'dir' | 'file' {
    const place = follow(name.split('/'), (each) => this.targetOf(each), name)
    return place !== undefined && this.isFolder(place.join('/')) ? 'dir' : 'file'
  }

  /** A folder can come after its files, as from `find -depth`. It then loses the rights that it should not have. */
  private async addFolder(name: string, member: Member): Promise<void> {
    const path = this.pathOf(name)
    const stats = this.isFolder(name) ? statsOf(path) : undefined
    // FAT refuses to change modes.
    if (stats !== undefined)
      await fs.promises.chmod(path, stats.mode & (member.mode | 0o7700)).catch(() => {})
    this.makeFolder(name, member)
  }

  private makeFolder(name: string, { mode, modified }: { mode: number; modified?: number }): void {
    if (!this.isFolder(name)) {
      this.clearPlace(name)
      const path = this.pathOf(name)
      // An archive may have both "Doc" and "doc", which need not be two folders here.
      if (!statsOf(path)?.isDirectory()) patiently(() => fs.mkdirSync(path, (mode & 0o777) | 0o700))
    }
    this.made.set(name, { modified })
  }

  private async makeFile(name: string, member: Member): Promise<void> {
    const { size, mode, modified } = member
    this.count(size)
    this.clearPlace(name)
    // An archive grants nobody the rights of the user who unpacks it, and the cache has to read each file.
    const descriptor = patiently(() => fs.openSync(this.pathOf(name), 'wx', (mode & 0o777) | 0o400))
    try {
      let end = 0
      for await (const { at, bytes } of member.pieces()) {
        for (end = at; end < at + bytes.length; ) {
          end += fs.writeSync(descriptor, bytes, end - at, bytes.length - (end - at), end)
        }
      }
      if (end < size) fs.ftruncateSync(descriptor, size)
      setTime(modified, (time) => fs.futimesSync(descriptor, time, time))
    } finally {
      fs.closeSync(descriptor)
    }
    this.made.set(name, { size })
  }

  private noteLink(name: string, target: string): void {
    if (target === '' || target.length > LONGEST_NAME || target.includes('\0'))
      throw refusal(name, 'has no valid target')
    this.count(0, target)
    this.clearPlace(name)
    this.made.set(name, { target })
  }

  private makeHardLink(name: string, member: Member): void {
    const source = this.placeOf(this.partsOf(member.linkTarget), member.name)
    const made = this.made.get(source)
    if (made === undefined || 'modified' in made)
      throw refusal(member.name, 'links to a file that the archive lacks')
    // GNU tar writes a link to itself for a file that it is given twice.
    if (source === name) return
    if ('target' in made) {
      this.noteLink(name, made.target)
      return
    }
    this.count(made.size)
    this.clearPlace(name)
    try {
      fs.linkSync(this.pathOf(source), this.pathOf(name))
    } catch (error) {
      if (hasCode(error, 'EEXIST')) throw error
      patiently(() => fs.copyFileSync(this.pathOf(source), this.pathOf(name), fs.constants.COPYFILE_EXCL))
    }
    this.made.set(name, made)
  }

  /** Makes the folders above a name, and removes an earlier member of that name: the later one wins. */
  private clearPlace(name: string): void {
    const made = this.made.get(name)
    if (made === undefined) {
      this.count(0, name)
      const above = name.slice(0, Math.max(name.lastIndexOf('/'), 0))
      this.parents.add(above)
      if (!this.made.has(above)) this.makeFolder(above, { mode: 0o777 })
      else if (!this.isFolder(above)) throw refusal(name, 'lies within a file')
    } else if ('size' in made) {
      patiently(() => fs.unlinkSync(this.pathOf(name)))
    } else if ('modified' in made) {
      if (this.parents.has(name)) throw refusal(name, 'would replace a folder that is not empty')
      patiently(() => fs.rmdirSync(this.pathOf(name)))
    }
  }

  private pathOf(name: string): Path {
    if (!IS_WINDOWS) return pathWithin(this.folder, Buffer.from(name, 'latin1'))
    // As Cygwin does. A colon would name a drive or a hidden stream.
    const text = Buffer.from(name, 'latin1').toString()
    return pathWithin(
      this.folder,
      text.replace(/[<>:"|?*]/g, (mark) => String.fromCharCode(0xf000 + mark.charCodeAt(0))),
    )
  }
}

/** Gives the parts of where a path leads, or `undefined` for a loop. It throws if any step leaves the folder. */
function follow(
  parts: string[],
  targetOf: (name: string) => string | undefined,
  subject: string,
): string[] | undefined {
  const place: string[] = []
  const ahead = parts.toReversed()
  for (let hops = 0; ahead.length > 0; ) {
    const part = ahead.pop() as string
    if (part === '' || part === '.') continue
    if (part === '..') {
      if (place.pop() === undefined) throw leadsOut(subject)
      continue
    }
    const name = [...place, part].join('/')
    if (name.length > LONGEST_NAME) throw refusal(subject, 'leads to a name that no file can have')
    const target = targetOf(name)
    if (target === undefined) place.push(part)
    else if (target.startsWith('/') || (IS_WINDOWS && /^\w:/.test(target))) throw leadsOut(subject)
    else if (++hops > MOST_HOPS) return undefined
    else ahead.push(...target.split('/').reverse())
  }
  return place
}

function portable(name: string): string {
  return IS_WINDOWS ? name.replaceAll('\\', '/') : name
}

function setTime(seconds: number, set: (time: Date) => void): void {
  try {
    set(new Date(seconds * 1000))
  } catch {
    // Not every file system holds every time, and GNU tar goes on too.
  }
}

function explained(error: unknown, name: string): unknown {
  if (hasCode(error, 'EEXIST')) return sameFile(name)
  return hasCode(error, 'ENAMETOOLONG', 'EILSEQ')
    ? refusal(name, 'is not a name that a file can have here')
    : error
}

function sameFile(name: string): BadArchive {
  return refusal(
    name,
    'is the same file as another member on this file system, which ignores case or accents',
  )
}

function leadsOut(name: string): BadArchive {
  return refusal(name, 'leads out of the folder')
}

function refusal(name: string, reason: string): BadArchive {
  return new BadArchive(`${describe(Buffer.from(name, 'latin1').toString())} ${reason}`)
}
