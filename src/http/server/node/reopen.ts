import { OutgoingMessage, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { applyHead, callbackAmong, override } from './response.js'

const HEADER_METHODS = ['setHeader', 'setHeaders', 'appendHeader', 'removeHeader'] as const
const HEADER_READERS = ['getHeader', 'getHeaders', 'getHeaderNames', 'hasHeader'] as const

/**
 * Makes a response that has been sent take a second one, which goes nowhere. `next()` has no way to give the
 * handler another object, and a made-up request would lack what the framework put on the real one.
 */
export function reopen(response: ServerResponse, socket: Socket): void {
  const spare = new OutgoingMessage()
  const methods = spare as unknown as Record<string, (...values: unknown[]) => unknown>
  for (const name of [...HEADER_METHODS, ...HEADER_READERS]) {
    override(response, {
      [name](...values: unknown[]) {
        const result = methods[name](...values)
        return result === spare ? response : result
      },
    })
  }
  const ensureHead = (): void => {
    if (!response.headersSent) response.writeHead(response.statusCode)
  }
  const callBack = (values: unknown[]): void => {
    ensureHead()
    process.nextTick(() => callbackAmong(...values)?.())
  }
  const ignore = (): ServerResponse => response

  // Loggers have heard of this request once already.
  response.removeAllListeners('finish').removeAllListeners('close')
  override(response, {
    ...{ statusCode: 200, statusMessage: undefined, headersSent: false, _header: null, errored: null },
    ...{ finished: false, writableEnded: false, writableFinished: false, writableNeedDrain: false },
    ...{ destroyed: false, closed: false, _closed: false, writable: true },
    ...{ setTimeout: ignore, cork: ignore, uncork: ignore, addTrailers: ignore, writeEarlyHints: ignore },
    ...{ writeContinue: ignore, writeProcessing: ignore, socket, connection: socket },
    ...('stream' in response && { stream: socket }),
    ...('flush' in response && { flush: ignore }),
    flushHeaders: ensureHead,
    writeHead(status: number, reason: unknown, given: unknown) {
      applyHead(response, status, reason, given)
      override(response, { headersSent: true, _header: 'sent' })
      return response
    },
    write(...values: unknown[]) {
      callBack(values)
      return true
    },
    end(...values: unknown[]) {
      if (response.finished) return response
      callBack(values)
      override(response, { finished: true, writableEnded: true })
      process.nextTick(() => {
        override(response, { writableFinished: true })
        response.emit('finish')
        response.destroy()
      })
      return response
    },
    destroy() {
      if (response.destroyed) return response
      override(response, { destroyed: true, closed: true, _closed: true })
      socket.destroy()
      process.nextTick(() => response.emit('close'))
      return response
    },
  })
  socket.once('close', () => response.destroy())
}
