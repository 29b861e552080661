// `Content-Encoding: gzip` on "a.tar.gz" has two meanings. Either the origin compressed the file once more for the
// trip, or it only labels the file's own compression, and then the bytes that it sent are the file.

import { checkedGzip, decompressed, holdsGzip, isGzip, peek } from '../compression.js'
import { type Answer, codingsOf } from './answer.js'

const GZIP_NAME = /\.(gz|tgz|svgz)$/i
/** Data cut short fails to decompress. Node's zstd decoder does not always notice. */
const SELF_CHECKING = ['gzip', 'x-gzip', 'deflate', 'br']

/** Decides, over the tries of one download, whether the file is the bytes as sent or what they decompress to. */
export class Unwrapping {
  private keptAsSent: boolean | undefined
  private isSecondGuess = false

  /** `names` are those that say what kind of file is wanted. */
  constructor(private readonly names: readonly string[]) {}

  /** Takes the other meaning from now on, after a wrong checksum. Tells whether there is one left to try. */
  guessAgain(): boolean {
    if (this.keptAsSent === undefined || this.isSecondGuess) return false
    this.keptAsSent = !this.keptAsSent
    this.isSecondGuess = true
    return true
  }

  async *fileOf(answer: Answer, body: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const codings = answer.isDecoded ? [] : codingsOf(answer)
    if (codings.length === 0) return yield* body
    const { head, chunks } = await peek(body)
    if (head.length === 0 && answer.showsCuts) return
    if (!this.isSecondGuess) {
      this.keptAsSent = this.names.some((name) => GZIP_NAME.test(name)) && isGzip(head) && !holdsGzip(head)
    }
    if (!this.keptAsSent) yield* codings.reduce(decompressed, chunks)
    else yield* isGzip(head) ? checkedGzip(chunks) : chunks
  }
}

/** Whether a body that ends without an error is known to be whole. */
export function provesWhole(answer: Answer): boolean {
  return answer.showsCuts || (!answer.isDecoded && SELF_CHECKING.includes(codingsOf(answer)[0]))
}
