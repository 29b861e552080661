// cezve/disk: files, downloads and folders that outlive the process and are shared between processes.
// It may import the core, the codecs and the tiers' store interface.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />

export { type UnpackOptions, unpackTar } from './archives/tar.js'
export { type Download, type DownloadOptions, ensureDownloads } from './downloads/downloads.js'
export type { DownloadProgress } from './downloads/transfer-options.js'
export { contentId, DiskCache, type DiskLoadOptions } from './entries/disk-cache.js'
export type { DiskEntry } from './entries/entry.js'
export type { DescribedValue, DiskLoader } from './entries/loading.js'
export type { DiskValue } from './entries/staging.js'
export { type DiskStoreOptions, diskStore } from './entries/store.js'
export type { SweepReport, SweptEntry } from './entries/sweep.js'
export { DiskError, type DiskErrorCode } from './errors.js'
export { FolderCache } from './folders/folder-cache.js'
export type {
  CachedFolder,
  FolderCacheOptions,
  FolderFiller,
  FolderInfo,
  FolderLayer,
  FolderLayerInfo,
  FolderOptions,
  FolderValidation,
} from './folders/folder-types.js'
export type { DiskLocation } from './location.js'
export type { DiskCacheOptions, DiskCacheSettings, DiskInsertOptions } from './options.js'
