// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export { contentId, DiskCache, type DiskLoadOptions } from './disk-cache.js'
export { type Download, type DownloadOptions, ensureDownloads } from './downloads.js'
export type { DiskEntry } from './entry.js'
export { DiskError, type DiskErrorCode } from './errors.js'
export { FolderCache } from './folder-cache.js'
export type {
  CachedFolder,
  FolderCacheOptions,
  FolderFiller,
  FolderInfo,
  FolderLayer,
  FolderLayerInfo,
  FolderOptions,
  FolderValidation,
} from './folder-types.js'
export type { DescribedValue, DiskLoader } from './loading.js'
export type { DiskLocation } from './location.js'
export type { DiskCacheOptions, DiskCacheSettings, DiskInsertOptions } from './options.js'
export type { DiskValue } from './staging.js'
export { type DiskStoreOptions, diskStore } from './store.js'
export type { SweepReport, SweptEntry } from './sweep.js'
export { type UnpackOptions, unpackTar } from './tar.js'
export type { DownloadProgress } from './transfer-options.js'
