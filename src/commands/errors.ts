/** The `code` of a `CommandError`. */
export type CommandErrorCode =
  | 'CEZVE_BAD_FOLDER'
  | 'CEZVE_FOLDER_NOT_ALLOWED'
  | 'CEZVE_BAD_INPUT'
  | 'CEZVE_CANNOT_START'
  | 'CEZVE_KILLED'
  | 'CEZVE_TOO_MUCH_OUTPUT'
  | 'CEZVE_NOT_PRIVATE'

/** A command could not run to its end. A command that exits with a non-zero code returns a result instead. */
export class CommandError extends Error {
  /** Always `'CommandError'`. */
  override readonly name = 'CommandError'
  /** What went wrong. */
  readonly code: CommandErrorCode
  /** With `CEZVE_KILLED`, the signal that ended the command, such as `'SIGKILL'`. */
  declare readonly signal?: string

  /** @internal */
  constructor(code: CommandErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options)
    this.code = code
  }
}
