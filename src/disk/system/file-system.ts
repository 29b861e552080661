// The one door to the file system. Its type lists every call that cezve/disk makes, and a test puts a
// file system in its place that fails each of them in turn.

import nodeFs from 'node:fs'

type SyncCall =
  | 'closeSync'
  | 'copyFileSync'
  | 'fstatSync'
  | 'ftruncateSync'
  | 'futimesSync'
  | 'linkSync'
  | 'lstatSync'
  | 'mkdirSync'
  | 'openSync'
  | 'readdirSync'
  | 'readFileSync'
  | 'readlinkSync'
  | 'readSync'
  | 'readvSync'
  | 'renameSync'
  | 'rmdirSync'
  | 'symlinkSync'
  | 'unlinkSync'
  | 'utimesSync'
  | 'writeFileSync'
  | 'writeSync'
type AsyncCall = 'access' | 'chmod' | 'lstat' | 'open' | 'readdir' | 'readlink' | 'rm'

interface FileSystem extends Pick<typeof nodeFs, SyncCall | 'constants'> {
  readonly promises: Pick<typeof nodeFs.promises, AsyncCall>
}

export let fs: FileSystem = nodeFs

export function replaceFileSystem(replacement: FileSystem): void {
  fs = replacement
}
