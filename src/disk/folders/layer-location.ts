import { checkOptions } from '../../common/errors.js'
import { isObject } from '../../common/values.js'
import { hasCode } from '../errors.js'
import { cutLinks, makeFolder } from '../files.js'
import { Layout } from '../layout.js'
import { resolveLocation } from '../location.js'
import { checkFlag } from '../options.js'
import { fs } from '../system/file-system.js'
import type { FolderLayer, FolderLayerInfo } from './folder-types.js'

export function checkLayer(given: FolderLayer): FolderLayerInfo {
  const layer = isObject(given) && 'folder' in given ? given : { folder: given }
  checkOptions('a layer', layer, ['folder', 'readOnly'])
  return { folder: resolveLocation(layer.folder), readOnly: checkFlag('readOnly', layer.readOnly) }
}

export async function isWritable(folder: string): Promise<boolean> {
  const layout = new Layout(folder)
  try {
    cutLinks(layout.folders, layout.locks, layout.temporaries, layout.leftovers)
    makeFolder(layout, layout.folders)
    await fs.promises.access(layout.folders, fs.constants.W_OK)
    return true
  } catch (error) {
    if (hasCode(error, 'EACCES', 'EPERM', 'EROFS', 'ENOENT')) return false
    throw error
  }
}
