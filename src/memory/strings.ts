import { builtin } from '../common/runtime.js'
import { stringBytes } from './layout.js'

/** V8 makes every shorter string flat and on its own; a longer one may be a tree of pieces, or a slice. */
export const SHORTEST_COMPOSITE = 13

const TWO_BYTE_CHARACTER = /[\u0100-\uffff]/
const SCRATCH_BYTES = 8192

/** The methods behind `write` and `toString`, which cost half as much without those two's checks. */
interface Latin1Methods {
  latin1Write(text: string, offset: number, length: number): number
  latin1Slice(start: number, end: number): string
}
let copyLatin1: ((text: string) => string) | undefined

/** The bytes that each character needs. Matching also flattens the string, in place. */
export function characterWidth(text: string): 1 | 2 {
  return TWO_BYTE_CHARACTER.test(text) ? 2 : 1
}

export function flatStringBytes(text: string): number {
  return stringBytes(text.length, characterWidth(text))
}

/** An equal string that takes `flatStringBytes` and holds on to nothing else. */
export function compactString(text: string): string {
  return text.length < SHORTEST_COMPOSITE ? text : copyString(text, characterWidth(text))
}

export function copyString(text: string, width: 1 | 2): string {
  if (width === 2) return copyByJoining(text)
  copyLatin1 ??= latin1Copier()
  // Through bytes, since `join` would keep two for each character of what was cut from a two-byte string.
  if (text.length <= SCRATCH_BYTES) return copyLatin1(text)
  const parts: string[] = []
  for (let at = 0; at < text.length; at += SCRATCH_BYTES)
    parts.push(copyLatin1(text.slice(at, at + SCRATCH_BYTES)))
  return parts.join('')
}

function copyByJoining(text: string): string {
  return [text[0], text.slice(1)].join('')
}

function latin1Copier(): (text: string) => string {
  const scratch = builtin('node:buffer')?.Buffer.alloc(SCRATCH_BYTES) as Latin1Methods | undefined
  if (!scratch?.latin1Write || !scratch.latin1Slice) return copyByJoining
  return (text) => scratch.latin1Slice(0, scratch.latin1Write(text, 0, text.length))
}
