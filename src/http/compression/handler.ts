import { pipeline } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { checkFunction } from '../../common/errors.js'
import { isOpaque, newResponse } from '../cache/web-response.js'
import { toFields } from '../headers/fields.js'
import { type Encoding, flusherOf } from './encoders.js'
import {
  type CompressionSettings,
  checkCompression,
  type HttpCompressionOptions,
  needsSize,
  planCompression,
} from './plan.js'

/** A handler in the style of Hono, Deno and Workers. Arguments after the request are passed on unchanged. */
export type FetchHandler<Rest extends unknown[]> = (
  request: Request,
  ...rest: Rest
) => Response | PromiseLike<Response>

type Reader = ReadableStreamDefaultReader<Uint8Array>
type Read = ReturnType<Reader['read']>

/**
 * Wraps a `Request => Response` handler so that its responses are compressed.
 *
 * @example
 * export default { fetch: compressionHandler(app.fetch) }
 */
export function compressionHandler<Rest extends unknown[]>(
  handler: FetchHandler<Rest>,
  options: HttpCompressionOptions = {},
): (request: Request, ...rest: Rest) => Promise<Response> {
  checkFunction('handler', handler)
  const settings = checkCompression(options)
  return async (request, ...rest) => compressWebResponse(request, await handler(request, ...rest), settings)
}

export async function compressWebResponse(
  request: Request,
  response: Response,
  settings: CompressionSettings,
): Promise<Response> {
  if (isOpaque(response)) return response
  const { status, statusText } = response
  const fields = toFields(response.headers)
  const asked = { method: request.method, headers: toFields(request.headers) }
  const headers = new Headers(response.headers)
  const reader: Reader | undefined = response.body?.getReader()
  const { reads, size } =
    reader && needsSize(status, fields)
      ? await readAhead(reader, settings.threshold)
      : { reads: [], size: undefined }
  const plan = planCompression(
    settings,
    asked,
    status,
    fields,
    reader || request.method === 'HEAD' ? size : 0,
  )
  for (const [name, value] of Object.entries(plan.changes)) {
    if (value === undefined) headers.delete(name)
    else headers.set(name, value)
  }
  if (reader === undefined) return newResponse(null, { status, statusText, headers })

  async function* chunks(source: Reader): AsyncGenerator<Uint8Array> {
    for (;;) {
      const { done, value } = await (reads.shift() ?? source.read())
      if (done) return
      yield value
      flushSoon?.()
    }
  }
  const encoder = plan.createEncoder?.()
  const flushSoon = encoder && flusherOf(encoder, plan.encoding as Encoding)
  // A failure reaches the consumer through the encoder, which the pipeline destroys with it.
  const output = encoder
    ? pipeline(chunks(reader), encoder, () => {})[Symbol.asyncIterator]()
    : chunks(reader)
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { done, value } = await output.next()
      if (done) controller.close()
      else controller.enqueue(value)
    },
    cancel(reason) {
      encoder?.destroy()
      return reader.cancel(reason)
    },
  })
  return newResponse(body, { status, statusText, headers })
}

/** Reads what is ready within this turn of the event loop, to learn whether the body ends under the threshold. */
async function readAhead(
  reader: Reader,
  threshold: number,
): Promise<{ reads: Read[]; size: number | undefined }> {
  const reads: Read[] = []
  const turn = nextTurn()
  for (let size = 0; size < threshold; ) {
    const read = reader.read()
    reads.push(read)
    const result = await Promise.race([read, turn])
    if (result === undefined) break
    if (result.done) return { reads, size }
    size += result.value.length
  }
  return { reads, size: undefined }
}
