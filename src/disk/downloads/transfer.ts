import { createHash } from 'node:crypto'
import { setTimeout } from 'node:timers/promises'
import { type Checksum, wrongChecksum } from '../checksum.js'
import { DiskError, tooLarge } from '../errors.js'
import type { Answer } from './answer.js'
import { Exchange } from './exchange.js'
import { shownUrl, type TransferSettings } from './transfer-options.js'
import { provesWhole, Unwrapping } from './unwrapping.js'
import {
  isEncoded,
  isSameVersion,
  namesVersion,
  rangeValidatorOf,
  totalIfContinues,
  type Validators,
  validatorsOf,
} from './validators.js'

const LONGEST_DELAY = 30_000
/** Compression adds a little to data that does not compress. */
const ROOM_FOR_CODING = 1024 * 1024
const UNPROVEN =
  'the origin does not mark the end of the file, and its length keeps changing; give a checksum'
const PASSING_STATUSES = [408, 425, 429, 500, 502, 503, 504]

/** A body broke off and cannot be resumed, so what was written of it is worthless. */
class StartOver extends Error {}

/** Repeats work that consumes a download for as long as the download asks for that. Its retries bound this. */
export async function startingOver<T>(work: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await work()
    } catch (error) {
      if (!(error instanceof StartOver)) throw error
    }
  }
}

/** The fetching of one URL, over as many requests as its retries allow. */
export class Transfer {
  private failures = 0
  private readonly unwrapping: Unwrapping
  /** The lengths of earlier bodies that may or may not have been whole. */
  private readonly doubtfulLengths = new Set<number>()

  constructor(
    private readonly name: string,
    private readonly url: URL,
    private readonly checksum: Checksum | undefined,
    private readonly settings: TransferSettings,
  ) {
    // A checksum corrects a wrong guess, so with one the URL may speak too.
    this.unwrapping = new Unwrapping(checksum === undefined ? [name] : [name, url.pathname])
  }

  /** Asks the origin whether it still has the version that is stored. */
  async isUnchanged(stored: Validators, signal: AbortSignal): Promise<boolean> {
    if (!namesVersion(stored)) return false
    let exchange = await this.request('HEAD', {}, signal)
    exchange.close()
    // Many origins, and URLs signed for GET, refuse HEAD.
    if (!isSuccess(exchange.answer)) {
      exchange = await this.request('GET', {}, signal)
      exchange.close()
    }
    if (!isSuccess(exchange.answer)) throw this.failed(statusOf(exchange.answer))
    return isSameVersion(stored, validatorsOf(exchange.answer))
  }

  /** Starts the download. Call it, and read the body, within `startingOver`. A body that is not read needs its `return` called. */
  async open(signal: AbortSignal): Promise<{ validators: Validators; body: AsyncGenerator<Uint8Array> }> {
    const exchange = await this.request('GET', {}, signal)
    const validators = validatorsOf(exchange.answer)
    const refusal = whyNotTheFile(exchange.answer)
    if (refusal === undefined && (validators.length ?? 0) <= this.settings.maxSize) {
      const body = this.checked(exchange, signal)
      const stop = body.return.bind(body)
      // A generator that was never started would skip its own clean-up.
      body.return = (value) => {
        exchange.close()
        return stop(value)
      }
      return { validators, body }
    }
    exchange.close()
    throw refusal === undefined ? this.tooLarge() : this.failed(refusal)
  }

  private async *checked(first: Exchange, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const { name, checksum } = this
    const { maxSize, onProgress } = this.settings
    const hash = checksum && createHash(checksum.algorithm)
    const total = validatorsOf(first.answer).length
    const isProven = provesWhole(first.answer)
    let received = 0
    for await (const chunk of this.resuming(first, signal)) {
      received += chunk.length
      if (received > maxSize) throw this.tooLarge()
      hash?.update(chunk)
      onProgress({ name, received, total })
      yield chunk
    }
    const actual = hash?.digest('hex') ?? ''
    if (checksum === undefined ? isProven : actual === checksum.hex) return
    if (checksum !== undefined && this.unwrapping.guessAgain()) throw new StartOver()
    if (checksum !== undefined && (isProven || this.doubtfulLengths.has(received))) {
      const wasDecoded = first.answer.isDecoded && isEncoded(first.answer)
      throw wrongChecksum(
        shownUrl(this.url) + (wasDecoded ? ', as fetch decompressed it,' : ''),
        checksum,
        actual,
      )
    }
    // Nothing marks this body's end but the end of its connection. Two cuts hardly fall on the same byte.
    if (this.doubtfulLengths.has(received)) return
    if (this.doubtfulLengths.size > 0) await this.backOff(new Error(UNPROVEN), signal)
    this.doubtfulLengths.add(received)
    throw new StartOver()
  }

  /** The bytes as sent have a limit too, as endless compressed data can come to nothing. */
  private async *sentBytes(exchange: Exchange): AsyncGenerator<Uint8Array> {
    let length = 0
    for await (const chunk of exchange.body()) {
      length += chunk.length
      if (length > this.settings.maxSize + ROOM_FOR_CODING) throw this.tooLarge()
      yield chunk
    }
  }

  private async *resuming(first: Exchange, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const validators = validatorsOf(first.answer)
    const ifRange = rangeValidatorOf(first.answer)
    let total = validators.length
    let received = 0
    for (let exchange = first; ; ) {
      let failure: unknown
      try {
        for await (const chunk of this.unwrapping.fileOf(exchange.answer, this.sentBytes(exchange))) {
          received += chunk.length
          yield chunk
        }
        if (received === (total ?? received)) return
        failure = new Error(`the body ended after ${received} of ${total} bytes`)
      } catch (error) {
        if (error instanceof DiskError) throw error
        failure = error
      } finally {
        exchange.close()
      }
      await this.backOff(failure, signal)
      if (ifRange === undefined) throw new StartOver()
      exchange = await this.request('GET', { range: `bytes=${received}-`, 'if-range': ifRange }, signal)
      const whole = totalIfContinues(exchange.answer, received, { ...validators, length: total })
      if (whole === undefined) {
        exchange.close()
        throw new StartOver()
      }
      total = whole
    }
  }

  /** Gives the first answer that is not a passing failure. */
  private async request(
    method: string,
    headers: Record<string, string>,
    signal: AbortSignal,
  ): Promise<Exchange> {
    for (;;) {
      const exchange = new Exchange(this.settings, signal)
      let failure: unknown
      let askedDelay = 0
      try {
        await exchange.send(this.url, method, headers)
        if (!PASSING_STATUSES.includes(exchange.answer.status)) return exchange
        failure = statusOf(exchange.answer)
        askedDelay = retryAfterOf(exchange.answer)
      } catch (error) {
        failure = error
      }
      exchange.close()
      await this.backOff(failure, signal, askedDelay)
    }
  }

  private async backOff(failure: unknown, signal: AbortSignal, askedDelay = 0): Promise<void> {
    signal.throwIfAborted()
    const { retries, retryDelay } = this.settings
    if (this.failures >= retries) throw this.failed(failure)
    // The random part keeps clients that failed together from coming back together.
    const delay = Math.max(retryDelay * 2 ** this.failures++ * (1 + Math.random() / 4), askedDelay)
    await setTimeout(Math.min(delay, LONGEST_DELAY), undefined, { signal }).catch(() =>
      signal.throwIfAborted(),
    )
  }

  private failed(cause: unknown): DiskError {
    // The error of `fetch` itself says only "fetch failed" or "terminated".
    const detail =
      cause instanceof Error && cause.cause instanceof Error && cause.cause.message ? cause.cause : cause
    const tries = this.failures === 0 ? '' : ` after ${this.failures + 1} tries`
    const reason = detail instanceof Error ? detail.message : String(detail)
    return new DiskError(
      'CEZVE_DOWNLOAD_FAILED',
      `Could not download ${shownUrl(this.url)}${tries}: ${reason}`,
      { cause },
    )
  }

  private tooLarge(): DiskError {
    return tooLarge(shownUrl(this.url), 'maxSize', this.settings.maxSize)
  }
}

function isSuccess({ status }: Answer): boolean {
  return status >= 200 && status < 300
}

function whyNotTheFile(answer: Answer): Error | undefined {
  if (answer.status !== 200) return statusOf(answer)
  const [range, first, last, length] =
    /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(answer.headers.get('content-range') ?? '') ?? []
  if (range !== undefined && (Number(first) > 0 || Number(last) + 1 < Number(length)))
    return new Error(`the origin sent only ${range}`)
  // Node takes off the chunks and no other transfer coding, and none was asked for.
  const coding = /gzip|deflate|compress/i.exec(answer.headers.get('transfer-encoding') ?? '')
  return coding === null ? undefined : new Error(`the origin used the transfer coding ${coding[0]}`)
}

function statusOf({ status }: Answer): Error {
  return Object.assign(new Error(`the origin answered with status ${status}`), { status })
}

function retryAfterOf({ headers }: Answer): number {
  const text = headers.get('retry-after') ?? ''
  return /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now() || 0
}
