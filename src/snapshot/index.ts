// cezve/snapshot: writes a cache's entries to a stream and reads them back, for a warm restart.
// It may import the core and the codecs.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />
export type { Codec } from '../codecs/codec.js'
export { SnapshotError } from './errors.js'
export type { SnapshotOptions } from './options.js'
export { readSnapshot } from './read.js'
export type { SnapshotRead, SnapshotWritten } from './results.js'
export { writeSnapshot } from './write.js'
