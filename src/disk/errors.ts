/** The `code` of a `DiskError`. */
export type DiskErrorCode =
  | 'CEZVE_TOO_LARGE'
  | 'CEZVE_DAMAGED'
  | 'CEZVE_GONE'
  | 'CEZVE_BUSY'
  | 'CEZVE_NO_LOCKS'
  | 'CEZVE_OFFLINE'
  | 'CEZVE_DOWNLOAD_FAILED'
  | 'CEZVE_WRONG_CHECKSUM'
  | 'CEZVE_READ_ONLY'
  | 'CEZVE_BAD_ARCHIVE'

/** An error of the disk cache itself. Errors from the file system, such as `ENOSPC`, reach you unchanged. */
export class DiskError extends Error {
  /** Always `'DiskError'`. */
  override readonly name = 'DiskError'
  /** What went wrong. */
  readonly code: DiskErrorCode
  /** With `CEZVE_OFFLINE` from `ensureDownloads`, the names of the files that are missing. */
  declare readonly missing?: readonly string[]

  /** @internal */
  constructor(code: DiskErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options)
    this.code = code
  }
}

export function tooLarge(subject: string, option: string, limit: number): DiskError {
  return new DiskError('CEZVE_TOO_LARGE', `${subject} is larger than ${option}, which is ${limit} bytes`)
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | undefined)?.code as string)
}

export function isMissing(error: unknown): boolean {
  return hasCode(error, 'ENOENT', 'ENOTDIR')
}

/** Whether a file is another user's, or busy. */
export function isRefusal(error: unknown): boolean {
  return hasCode(error, 'EACCES', 'EPERM', 'EBUSY')
}

export function isDiskFull(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EDQUOT', 'EFBIG')
}
