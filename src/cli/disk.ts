import { existsSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { parsePositiveDuration } from '../common/duration.js'
import { describe } from '../common/errors.js'
import { formatSize, parseSize } from '../common/size.js'
import { DiskCache } from '../disk/entries/disk-cache.js'
import type { SweepReport } from '../disk/entries/sweep.js'
import { FolderCache } from '../disk/folders/folder-cache.js'
import { LAYOUT_FOLDER, Layout } from '../disk/layout.js'
import { resolveLocation } from '../disk/location.js'
import { MOST_ENTRIES } from '../disk/options.js'

const HELP = `Usage: cezve disk COMMAND (FOLDER | --app NAME) [OPTIONS]

Looks after the files, downloads and folders that cezve/disk keeps in a folder.

Commands:
  stats    count the entries and folders, and their bytes
  list     show each of them, least recently used first
  verify   read everything, and remove what was altered; exits with 1 if there was any
  prune    remove what has expired or is over the given limits, and leftovers
  clean    remove everything that the cache stored, and no other file

Options:
  --app NAME        the application's folder within the platform's cache folder
  --max-size SIZE   for prune, such as "500 MiB"; entries and folders each get that much
  --max-age TIME    for prune, such as 7d
  --group NAME      for list and clean: only this group's entries
  --json            print JSON
  -h, --help        print this`

interface Caches {
  readonly disk: DiskCache
  /** Absent where no folder was ever cached. */
  readonly folders: FolderCache | undefined
  readonly group: string | undefined
}

interface Outcome {
  readonly json: unknown
  readonly lines: string[]
  readonly exitCode?: number
}

const COMMANDS = { stats, list, verify, prune, clean }
const OWN_OPTIONS = { 'max-size': ['prune'], 'max-age': ['prune'], group: ['list', 'clean'] }

/** Runs `cezve disk`, and gives its exit code: 0, 1 for a failure or damage, or 2 for wrong arguments. */
export async function runDiskCommand(args: string[]): Promise<number> {
  let request: ReturnType<typeof parse>
  try {
    request = parse(args)
  } catch (error) {
    console.error(`cezve disk: ${(error as Error).message}\nSee cezve disk --help`)
    return 2
  }
  if (request === undefined) {
    console.log(HELP)
    return 0
  }
  try {
    const { command, folder, limits, group, isJson } = request
    const layout = new Layout(folder)
    if (!existsSync(layout.root))
      throw new Error(`${folder} holds no cache: it has no folder ${LAYOUT_FOLDER}`)
    let hasFailed = false
    const onError = (error: unknown): void => {
      hasFailed = true
      console.error(`cezve disk: ${(error as Error).message}`)
    }
    const disk = DiskCache.attach(folder, { ...limits, onError, maxCapacity: MOST_ENTRIES })
    const folders = existsSync(layout.folders)
      ? await FolderCache.attach(folder, { ...limits, onError })
      : undefined
    const { json, lines, exitCode = 0 } = await command({ disk, folders, group })
    console.log(isJson ? JSON.stringify(json, undefined, 2) : lines.join('\n'))
    return hasFailed ? 1 : exitCode
  } catch (error) {
    console.error(`cezve disk: ${(error as Error).message}`)
    return 1
  }
}

/** Gives `undefined` when help is asked for. */
function parse(args: string[]) {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      app: { type: 'string' },
      'max-size': { type: 'string' },
      'max-age': { type: 'string' },
      group: { type: 'string' },
      json: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  })
  if (values.help) return undefined
  const [name, ...paths] = positionals
  if (!Object.hasOwn(COMMANDS, name)) {
    const got = name === undefined ? 'none' : describe(name)
    throw new Error(`the command must be one of ${Object.keys(COMMANDS).join(', ')}, but got ${got}`)
  }
  for (const [option, commands] of Object.entries(OWN_OPTIONS)) {
    if (option in values && !commands.includes(name))
      throw new Error(`--${option} is only for ${commands.join(' and ')}`)
  }
  if (paths.length !== (values.app === undefined ? 1 : 0))
    throw new Error('give either one folder or --app NAME')
  return {
    command: COMMANDS[name as keyof typeof COMMANDS],
    folder: resolveLocation(values.app === undefined ? paths[0] : { application: values.app }),
    // The application's limits are not known here, and the library's defaults might delete what it wants kept.
    limits: {
      maxSize: parseSize('--max-size', values['max-size'] ?? 'Infinity'),
      maxAge: parsePositiveDuration('--max-age', values['max-age'] ?? 'Infinity'),
    },
    group: values.group,
    isJson: values.json === true,
  }
}

async function stats({ disk, folders }: Caches): Promise<Outcome> {
  const filled = (await folders?.list()) ?? []
  const json = {
    folder: disk.folder,
    entries: await disk.entryCount(),
    entryBytes: await disk.totalSize(),
    folders: filled.length,
    folderBytes: filled.reduce((sum, { size }) => sum + size, 0),
  }
  const lines = [
    `cache    ${json.folder}`,
    `entries  ${json.entries} (${formatSize(json.entryBytes)})`,
    `folders  ${json.folders} (${formatSize(json.folderBytes)})`,
  ]
  return { json, lines }
}

async function list({ disk, folders, group }: Caches): Promise<Outcome> {
  const json = {
    entries: await disk.list({ group }),
    folders: (group === undefined ? await folders?.list() : undefined) ?? [],
  }
  const lineOf = (kind: string, { size, createdAt, key }: { size: number; createdAt: number; key: string }) =>
    `${kind.padEnd(6)}  ${formatSize(size).padStart(10)}  ${new Date(createdAt).toISOString()}  ${quoted(key)}`
  const lines = [
    ...json.entries.map((entry) => lineOf('entry', entry)),
    ...json.folders.map((folder) => lineOf('folder', folder)),
  ]
  return { json, lines: lines.length > 0 ? lines : ['Nothing is stored'] }
}

function verify(caches: Caches): Promise<Outcome> {
  return sweep(caches, 'verify')
}

function prune(caches: Caches): Promise<Outcome> {
  return sweep(caches, 'prune')
}

async function sweep({ disk, folders }: Caches, method: 'prune' | 'verify'): Promise<Outcome> {
  const [files, trees] = await disk.withLock(
    async () => [await disk[method](), await folders?.[method]()] as const,
  )
  const json: SweepReport = {
    removed: [...files.removed, ...(trees?.removed ?? [])],
    strayFiles: files.strayFiles + (trees?.strayFiles ?? 0),
    freedBytes: files.freedBytes + (trees?.freedBytes ?? 0),
  }
  const { removed, strayFiles, freedBytes } = json
  const lines = removed.map(
    ({ cause, key }) => `${cause.padEnd(7)}  ${key === undefined ? '(key unknown)' : quoted(key)}`,
  )
  lines.push(`Removed: ${removed.length}; leftovers deleted: ${strayFiles}; freed: ${formatSize(freedBytes)}`)
  const isDamaged = removed.some(({ cause }) => cause === 'damaged')
  return { json, lines, exitCode: method === 'verify' && isDamaged ? 1 : 0 }
}

function clean({ disk, folders, group }: Caches): Promise<Outcome> {
  return disk.withLock(async () => {
    // This also brings entries that the index has lost back within reach.
    await disk.prune()
    const json = { entries: 0, folders: 0 }
    if (group === undefined) {
      json.entries = await disk.invalidateAll()
      json.folders = (await folders?.invalidateAll()) ?? 0
      await folders?.prune()
    } else {
      json.entries = await disk.invalidateGroup(group)
    }
    return { json, lines: [`Entries removed: ${json.entries}; folders removed: ${json.folders}`] }
  })
}

/** Keeps a key on one line, and its control characters away from the terminal. */
function quoted(key: string): string {
  return JSON.stringify(key).replace(
    /\p{Cc}/gu,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}
