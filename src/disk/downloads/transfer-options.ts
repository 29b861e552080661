import { type Duration, parseDuration, parsePositiveDuration } from '../../common/duration.js'
import { checkFunction, checkWholeNumber, wrongType } from '../../common/errors.js'
import { parseSize, type Size } from '../../common/size.js'
import { checkFlag } from '../options.js'

/** The progress of one download. */
export interface DownloadProgress {
  /** The file's name, or for an archive its URL. */
  readonly name: string
  /** The bytes received so far. The count drops when a download has to start over. */
  readonly received: number
  /** The total bytes, or `undefined` if the server does not say. */
  readonly total: number | undefined
}

/** How URLs are fetched. */
export interface TransferOptions {
  /** The size limit for one file. By default, the cache's `maxSize`. */
  readonly maxSize?: Size | undefined
  /** How long the server may be silent, before its answer or within the body. 30 s by default. */
  readonly timeout?: Duration | undefined
  /** How often one file is retried. 5 by default, and 100 at most. */
  readonly retries?: number | undefined
  /** The wait before the first retry, which doubles each time up to 30 s. 250 ms by default. */
  readonly retryDelay?: Duration | undefined
  /** Sent with every request. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** Sends no requests. A file that is not stored rejects with the code `CEZVE_OFFLINE`. */
  readonly offline?: boolean | undefined
  /** Called for each chunk. If several callers share a download, only the one that started it is called. */
  readonly onProgress?: ((progress: DownloadProgress) => void) | undefined
  /**
   * Sends the requests, for example through a proxy. `fetch` does not notice every truncated body, so give a `checksum`
   * too.
   */
  readonly fetch?: typeof fetch | undefined
}

export interface TransferSettings {
  readonly maxSize: number
  readonly timeout: number
  readonly retries: number
  readonly retryDelay: number
  readonly headers: Headers
  readonly offline: boolean
  readonly onProgress: (progress: DownloadProgress) => void
  readonly fetch: typeof fetch | undefined
}

export const TRANSFER_OPTIONS = [
  'maxSize',
  'timeout',
  'retries',
  'retryDelay',
  'headers',
  'offline',
  'onProgress',
  'fetch',
]
const MOST_RETRIES = 100

export function checkTransferOptions(options: TransferOptions, defaultMaxSize: Size): TransferSettings {
  const {
    maxSize = defaultMaxSize,
    timeout = '30s',
    retries = 5,
    retryDelay = 250,
    onProgress = () => {},
  } = options
  checkWholeNumber('retries', retries, 0, MOST_RETRIES)
  return {
    maxSize: parseSize('maxSize', maxSize),
    timeout: parsePositiveDuration('timeout', timeout),
    retries,
    retryDelay: parseDuration('retryDelay', retryDelay),
    headers: checkHeaders(options.headers),
    offline: checkFlag('offline', options.offline),
    onProgress: checkFunction('onProgress', onProgress),
    fetch: options.fetch == null ? undefined : checkFunction('fetch', options.fetch),
  }
}

function checkHeaders(given: TransferOptions['headers']): Headers {
  try {
    const headers = new Headers(given)
    // Ranges and lengths count the bytes on the wire, so those have to be the file's own.
    headers.set('accept-encoding', 'identity')
    return headers
  } catch {
    // The cause would quote the value, which is often a secret.
    throw wrongType('headers', given, 'an object of valid header names and values')
  }
}

export function checkUrl(option: string, given: unknown): URL {
  const isText = typeof given === 'string' || given instanceof URL
  const url = isText && URL.canParse(`${given}`) ? new URL(given) : undefined
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw wrongType(option, isText ? `${given}` : given, 'an http or https URL')
  }
  if (url.username !== '' || url.password !== '') {
    throw new TypeError(`${option} must hold no user name or password; give an authorization header instead`)
  }
  url.hash = ''
  return url
}

/** A URL for messages, without the query, which is often a secret. */
export function shownUrl(url: URL): string {
  return url.origin + url.pathname
}
