// cezve/commands: runs a command once, in a stated context, and keeps its result in a DiskCache.
// It may import the core and the disk layer.

// The declarations name Node's types, which a project with `"types": []` would not load.
/// <reference types="node" preserve="true" />

export { CommandCache, type CommandResult, type TrustedCommands } from './command-cache.js'
export { CommandError, type CommandErrorCode } from './errors.js'
export type { CommandCacheOptions, CommandEnvironment, RunOptions, TrustedRunOptions } from './options.js'
