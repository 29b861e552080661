import type { SweepReport, SweptEntry } from '../entries/sweep.js'
import { listFolder } from '../files.js'
import { FOLDER_LOCK_NAME, FOLDER_MARK } from '../layout.js'
import { FileLock } from '../locks.js'
import { type Layer, type Listed, RECORD_NAME } from './folder-layer.js'
import type { FolderValidation } from './folder-types.js'

const TREE_NAME = /^([0-9a-f]{32})-([0-9a-f]{32})$/

/** One pass over a layer. A folder that cannot be read or deleted is reported, and the pass goes on. */
export async function sweepLayer(layer: Layer, validation: FolderValidation): Promise<SweepReport> {
  const { leftovers } = layer
  const removed: SweptEntry[] = []
  let freedBytes = 0
  const drop = async ({ id, record }: Listed, cause: SweptEntry['cause']): Promise<boolean> => {
    if (!leftovers.attempt(() => layer.forget(id, record.token, cause === 'damaged'))) return false
    removed.push({ key: record.key, size: record.size, cause })
    if (await layer.removeStrayTree(id, record.token)) freedBytes += record.size
    return true
  }
  const kept: Listed[] = []
  const all = await layer.list()
  for (const listed of all) {
    const { id, record } = listed
    const isGood = await leftovers.attemptAsync(() =>
      layer.isValid(layer.tree(id, record.token), record, validation),
    )
    const cause = isGood === false ? 'damaged' : layer.isExpired(record) ? 'expired' : undefined
    if (cause === undefined || !(await drop(listed, cause))) kept.push(listed)
  }
  let size = kept.reduce((sum, { record }) => sum + record.size, 0)
  for (const listed of kept) {
    if (size > layer.limits.maxSize && (await drop(listed, 'size'))) size -= listed.record.size
  }
  layer.countAtPrune = all.length - removed.length
  const temporaries = await leftovers.removeOldTemporaries()
  const strayFiles = temporaries.strayFiles + (await removeStrays(layer))
  await leftovers.attemptAsync(() => removeOldMarks(layer))
  return { removed, strayFiles, freedBytes: freedBytes + temporaries.freedBytes }
}

async function removeStrays(layer: Layer): Promise<number> {
  const { layout, leftovers } = layer
  let count = 0
  const locks = await leftovers.list(layout.locks)
  const tokens = new Set<string>()
  for (const { name } of await listFolder(layout.folders)) {
    const [, id, token] = TREE_NAME.exec(name) ?? RECORD_NAME.exec(name) ?? []
    if (id === undefined) continue
    if (token === undefined) {
      if (leftovers.attempt(() => layer.read(id) === undefined && layer.forget(id, undefined, true))) count++
    } else if (await layer.removeStrayTree(id, token)) count++
    else tokens.add(token)
  }
  for (const { name } of locks) {
    if (!FOLDER_LOCK_NAME.test(name) || tokens.has(name.split('.')[0])) continue
    leftovers.attempt(() => FileLock.try(layout, layout.lock(name))?.discard(leftovers))
  }
  return count
}

/** A mark has to last for as long as a record names its folder. */
async function removeOldMarks(layer: Layer): Promise<void> {
  const marks = await layer.leftovers.marks(FOLDER_MARK)
  if (marks.length === 0) return
  const named = new Set((await layer.ids()).map((id) => layer.readEvenRemoved(id)?.token))
  for (const [mark, token] of marks) if (!named.has(token)) layer.leftovers.unmark(mark)
}
