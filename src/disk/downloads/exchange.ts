import { once } from 'node:events'
import { setLongTimeout } from '../../common/timers.js'
import { watchAbort } from '../../common/waiting/abort-watch.js'
import { DescriptorShare } from '../system/descriptors.js'
import type { Answer } from './answer.js'
import { ask } from './routes.js'
import type { TransferSettings } from './transfer-options.js'

const connections = new DescriptorShare(1 / 8)

/** One request. Each wait on the origin has the timeout, so a slow consumer never trips it. */
export class Exchange {
  answer!: Answer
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
    const headers = { ...Object.fromEntries(this.settings.headers), ...added }
    const question = { method, headers, signal: this.controller.signal }
    await this.takeTurn()
    this.answer = await this.timed(ask(url, question, this.settings.fetch))
  }

  async *body(): AsyncGenerator<Uint8Array> {
    const chunks = this.answer.body?.[Symbol.asyncIterator]()
    try {
      while (chunks !== undefined) {
        const { done, value } = await this.timed(chunks.next())
        if (done) return
        yield value
      }
    } finally {
      chunks?.return?.().catch(() => {})
    }
  }

  close(): void {
    this.stopWatching()
    this.controller.abort()
  }

  /** The turn lasts until the exchange is closed. */
  private takeTurn(): Promise<void> {
    const { signal } = this.controller
    return new Promise((resolve, reject) => {
      const untilClosed = async (): Promise<void> => {
        signal.throwIfAborted()
        resolve()
        await once(signal, 'abort')
      }
      connections.run(untilClosed, signal).catch(reject)
    })
  }

  /** It does not rely on the wait to heed the signal. Not every `fetch` does, and Node's can hang in a broken gzip body. */
  private timed<T>(wait: Promise<T>): Promise<T> {
    const { timeout } = this.settings
    const { controller } = this
    const { signal } = controller
    return new Promise<T>((resolve, reject) => {
      const cancel = setLongTimeout(() => {
        controller.abort(
          new DOMException(`the origin was silent for ${timeout} ms (timeout)`, 'TimeoutError'),
        )
      }, timeout)
      const stop = (): void => {
        cancel()
        stopWatching()
      }
      const onAbort = (): void => {
        stop()
        reject(signal.reason)
      }
      const stopWatching = watchAbort(signal, onAbort)
      wait.finally(stop).then(resolve, reject)
      if (signal.aborted) onAbort()
    })
  }
}
