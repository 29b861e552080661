import type { LoadContext } from '../../loading/attempt.js'
import type { DiskLocation } from '../location.js'
import type { DiskCacheOptions } from '../options.js'

/**
 * How a folder is checked before it is returned: `'none'` only checks that it exists, `'quick'` compares names and
 * sizes, and `'content'` also compares each file's SHA-256.
 */
export type FolderValidation = 'none' | 'quick' | 'content'

/** Puts a key's files into `folder`, which is empty. The folder keeps this path. */
export type FolderFiller = (folder: string, context: LoadContext) => unknown

/** One of the locations that a `FolderCache` searches, alone or with its settings. */
export type FolderLayer =
  | DiskLocation
  | {
      /** Where the layer is. */
      readonly folder: DiskLocation
      /**
       * Never changes this layer. A layer that cannot be written to is read-only even without this option.
       */
      readonly readOnly?: boolean | undefined
    }

/** A layer of an open cache. */
export interface FolderLayerInfo {
  /** Its absolute path. */
  readonly folder: string
  /** Whether it was opened with `readOnly`, or cannot be written to. */
  readonly readOnly: boolean
}

/** Options for `FolderCache.open`. The limits apply to the first writable layer. */
export interface FolderCacheOptions extends Omit<DiskCacheOptions, 'maxCapacity'> {
  /** How a folder is checked each time it is returned. `'quick'` by default. */
  readonly validation?: FolderValidation | undefined
}

/** Options for finding a folder. */
export interface FolderOptions {
  /** Where the files come from. It is part of the key, so that two origins never share a folder. */
  readonly origin?: string | URL | undefined
  /** How the folder is checked, in place of the cache's setting. */
  readonly validation?: FolderValidation | undefined
  /** Cancels this call only. The fill continues while other callers are waiting for it. */
  readonly signal?: AbortSignal | undefined
}

/** A filled folder. */
export interface FolderInfo {
  /** The key that it was filled for. */
  readonly key: string
  /** The origin that it was filled for, if one was given. */
  readonly origin: string | undefined
  /** The folder's absolute path. */
  readonly path: string
  /** The folder of the layer that has it. */
  readonly layer: string
  /** The total size of its files in bytes. */
  readonly size: number
  /** When it was filled, in milliseconds since 1970. */
  readonly createdAt: number
}

/** A folder in use. No process prunes it until it is released, or this thread or process ends. */
export interface CachedFolder extends FolderInfo, Disposable {
  /** Allows the folder to be deleted again. `using` calls this, and a second call does nothing. */
  release(): void
}
