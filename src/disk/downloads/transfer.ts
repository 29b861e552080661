import { createHash } from 'node:crypto'
import { setTimeout } from 'node:timers/promises'
import { setLongTimeout } from '../../common/timers.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { type Checksum, wrongChecksum } from '../checksum.js'
import { DiskError, tooLarge } from '../errors.js'
import { shownUrl, type TransferSettings } from './transfer-options.js'
import { isEncoded, isSameVersion, rangeValidatorOf, type Validators, validatorsOf } from './validators.js'

const LONGEST_DELAY = 30_000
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

/** One request. Each wait on the origin has the timeout, so a slow consumer never trips it. */
class Exchange {
  response!: Response
  private readonly controller = new AbortController()
  private readonly stopWatching: () => void

  constructor(
    private readonly settings: TransferSettings,
    signal: AbortSignal,
  ) {
    signal.throwIfAborted()
    this.stopWatching = watchAbort(signal, () => this.controller.abort(signal.reason))
  }

  async send(url: URL, method: string, added: Record<string, string>): Promise<void> {
    const { fetch } = this.settings
    const headers = { ...Object.fromEntries(this.settings.headers), ...added }
    this.response = await this.timed(fetch(url.href, { method, headers, signal: this.controller.signal }))
  }

  async timed<T>(wait: Promise<T>): Promise<T> {
    const { timeout } = this.settings
    const cancel = setLongTimeout(() => {
      this.controller.abort(
        new DOMException(`the origin was silent for ${timeout} ms (timeout)`, 'TimeoutError'),
      )
    }, timeout)
    try {
      return await wait
    } finally {
      cancel()
    }
  }

  close(): void {
    this.stopWatching()
    this.controller.abort()
  }
}

/** The fetching of one URL, over as many requests as its retries allow. */
export class Transfer {
  private failures = 0
  private opened: Exchange | undefined

  constructor(
    private readonly name: string,
    private readonly url: URL,
    private readonly checksum: Checksum | undefined,
    private readonly settings: TransferSettings,
  ) {}

  /** Asks the origin whether it still has the version that is stored. */
  async isUnchanged(stored: Validators, signal: AbortSignal): Promise<boolean> {
    let exchange = await this.request('HEAD', {}, signal)
    exchange.close()
    // Many origins, and URLs signed for GET, refuse HEAD.
    if (!exchange.response.ok) {
      exchange = await this.request('GET', {}, signal)
      exchange.close()
    }
    if (!exchange.response.ok) throw this.failed(statusOf(exchange.response))
    return isSameVersion(stored, validatorsOf(exchange.response))
  }

  /** Starts the download. Call it, and read the body, within `startingOver`. */
  async open(signal: AbortSignal): Promise<{ validators: Validators; body: AsyncIterable<Uint8Array> }> {
    const exchange = await this.request('GET', {}, signal)
    const validators = validatorsOf(exchange.response)
    this.opened = exchange
    if (exchange.response.status === 200 && (validators.length ?? 0) <= this.settings.maxSize) {
      return { validators, body: this.checked(this.resuming(exchange, signal), validators.length) }
    }
    exchange.close()
    throw exchange.response.status === 200 ? this.tooLarge() : this.failed(statusOf(exchange.response))
  }

  /** Hangs up on a body that nobody began to read. One that is read closes itself. */
  close(): void {
    this.opened?.close()
  }

  private async *checked(
    chunks: AsyncIterable<Uint8Array>,
    total: number | undefined,
  ): AsyncGenerator<Uint8Array> {
    const { name, checksum } = this
    const { maxSize, onProgress } = this.settings
    const hash = checksum && createHash(checksum.algorithm)
    let received = 0
    for await (const chunk of chunks) {
      received += chunk.length
      if (received > maxSize) throw this.tooLarge()
      hash?.update(chunk)
      onProgress({ name, received, total })
      yield chunk
    }
    const actual = hash?.digest('hex') ?? ''
    if (checksum !== undefined && actual !== checksum.hex)
      throw wrongChecksum(shownUrl(this.url), checksum, actual)
  }

  private async *resuming(first: Exchange, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    const validators = validatorsOf(first.response)
    const ifRange = rangeValidatorOf(first.response)
    let total = validators.length
    let received = 0
    for (let exchange = first; ; ) {
      let failure: unknown
      try {
        const reader = exchange.response.body?.getReader()
        while (reader !== undefined) {
          const { done, value } = await exchange.timed(reader.read())
          if (done) break
          received += value.length
          yield value
        }
        if (received === (total ?? received)) return
        failure = new Error(`the body ended after ${received} of ${total} bytes`)
      } catch (error) {
        failure = error
      } finally {
        exchange.close()
      }
      await this.backOff(failure, signal)
      if (ifRange === undefined) throw new StartOver()
      exchange = await this.request('GET', { range: `bytes=${received}-`, 'if-range': ifRange }, signal)
      const whole = totalIfContinues(exchange.response, received, { ...validators, length: total })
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
        if (!PASSING_STATUSES.includes(exchange.response.status)) return exchange
        failure = statusOf(exchange.response)
        askedDelay = retryAfterOf(exchange.response)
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

function statusOf({ status }: Response): Error {
  return Object.assign(new Error(`the origin answered with status ${status}`), { status })
}

function retryAfterOf({ headers }: Response): number {
  const text = headers.get('retry-after') ?? ''
  return /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now() || 0
}

/** Gives the file's length if the response goes on from `received` in the same version. Not all origins heed `If-Range`. */
function totalIfContinues(response: Response, received: number, first: Validators): number | undefined {
  const range = /^bytes (\d+)-\d+\/(\d+)$/i.exec(response.headers.get('content-range') ?? '')
  if (response.status !== 206 || range === null || Number(range[1]) !== received || isEncoded(response))
    return undefined
  const length = Number(range[2])
  const now = { ...validatorsOf(response), length }
  const isSame = isSameVersion(first, now) && (first.etag === undefined || now.etag === first.etag)
  return isSame ? length : undefined
}
