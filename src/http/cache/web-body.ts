import { isUint8Array } from 'node:util/types'
import type { Fill } from './fill.js'

/**
 * Passes a body on while it is recorded. It is read ahead of its consumer for as long as the fill lasts, so
 * that a caller who is slow to read holds up no waiter; after that, at the consumer's pace.
 */
export function recordedBody(
  source: ReadableStream<Uint8Array>,
  fill: Fill,
  onEnd: () => void,
): ReadableStream<Uint8Array> {
  const reader = source.getReader()
  let isOver = false

  async function forwardChunk(controller: ReadableByteStreamController): Promise<void> {
    try {
      let next = await reader.read()
      while (next.value?.length === 0) next = await reader.read()
      if (isOver) return
      if (next.done) {
        isOver = true
        onEnd()
        controller.close()
        controller.byobRequest?.respond(0)
        return
      }
      // Servers take text too, though the standard does not.
      const bytes = typeof next.value === 'string' ? Buffer.from(next.value) : next.value
      if (!isUint8Array(bytes)) throw new TypeError('A response body must consist of bytes or text')
      fill.record(bytes)
      // A byte stream takes the chunk's memory away from its owner.
      controller.enqueue(new Uint8Array(bytes))
    } catch (error) {
      isOver = true
      fill.finish('failed')
      controller.error(error)
    }
  }

  return new ReadableStream({
    type: 'bytes',
    async start(controller) {
      while (!isOver && !fill.isFinished) await forwardChunk(controller)
    },
    pull: forwardChunk,
    cancel(reason) {
      isOver = true
      fill.finish('failed')
      return reader.cancel(reason)
    },
  })
}

/** Reads a body that nobody wants for as long as it is being recorded, and cancels the rest. */
export async function drain(body: ReadableStream<Uint8Array> | null, fill: Fill | undefined): Promise<void> {
  if (body === null) return
  const reader = body.getReader()
  while (fill?.isFinished === false) if ((await reader.read()).done) return
  await reader.cancel()
}

/** Frees the connection behind a response that is not passed on. How its body ends is of no interest. */
export function discard(response: Response, fill?: Fill): void {
  drain(response.body, fill).catch(() => {})
}
