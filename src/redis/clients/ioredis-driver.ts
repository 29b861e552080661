import { type Command, type Driver, ONLY_NODE, type Subscriber } from './driver.js'
import { hashSlot } from './hash-slot.js'

/** The parts of ioredis's `Redis` and `Cluster` that are used. */
export interface Ioredis {
  readonly status: string
  readonly isCluster: boolean
  readonly options: { readonly keyPrefix?: string; readonly host?: string; readonly port?: number }
  readonly stream?: { unref(): void; destroy(): void }
  /** For each slot, `host:port` of its master and then of its replicas. */
  readonly slots: readonly (readonly string[] | undefined)[]
  nodes(role: 'master'): Ioredis[]
  refreshSlotsCache(): void
  duplicate(options: object): Ioredis
  connect(): Promise<void>
  disconnect(): void
  subscribe(channel: string): Promise<unknown>
  ping(): Promise<unknown>
  hgetBuffer(key: string | Buffer, field: string | Buffer): Promise<unknown>
  on(event: string, listener: (...parameters: string[]) => void): unknown
}

export class IoredisDriver implements Driver {
  readonly keyPrefix: string

  constructor(private readonly client: Ioredis) {
    this.keyPrefix = String(client.options.keyPrefix ?? '')
  }

  isReady(): boolean {
    return this.client.status === 'ready'
  }

  wake(): void {
    // The client tells its own listeners of a failure.
    if (this.client.status === 'wait') this.client.connect().catch(() => {})
  }

  nodeOf(key: string): string {
    if (!this.client.isCluster) return ONLY_NODE
    return this.client.slots[hashSlot(this.keyPrefix + key)]?.[0] ?? ONLY_NODE
  }

  masters(): string[] {
    // `nodes()` leaves out a master whose connection has ended, and its keys would be passed over.
    return this.client.isCluster
      ? [...new Set(this.client.slots.flatMap((slot) => slot?.[0] ?? []))]
      : [ONLY_NODE]
  }

  refreshMasters(): void {
    if (this.client.isCluster && this.isReady()) this.client.refreshSlotsCache()
  }

  send(_key: string, command: Command): Promise<unknown> {
    // A hit is spared the search for its method by name.
    return command[0] === 'hget' ? this.client.hgetBuffer(command[1], command[2]) : call(this.client, command)
  }

  async sendToNode(node: string, command: Command): Promise<unknown> {
    return call(this.clientOf(node), command)
  }

  async subscriberTo(node: string, onLost: (error: unknown) => void): Promise<Subscriber> {
    const own = this.clientOf(node).duplicate({
      lazyConnect: true,
      retryStrategy: null,
      sentinelRetryStrategy: () => null,
      reconnectOnError: null,
      enableAutoPipelining: false,
    })
    own.on('error', onLost)
    own.on('close', () => onLost(new Error('the connection closed')))
    own.on('connect', () => own.stream?.unref())
    return {
      async listen(channel, onMessage) {
        own.on('message', (_channel, message) => onMessage(message))
        await own.connect()
        await own.subscribe(channel)
      },
      ping: () => own.ping(),
      destroy() {
        if (own.status === 'end') return
        own.disconnect()
        // `disconnect` waits for the server to close its side, which a frozen one does not.
        own.stream?.destroy()
      },
    }
  }

  private clientOf(node: string): Ioredis {
    if (!this.client.isCluster) return this.client
    const found = this.client
      .nodes('master')
      .find(({ options }) => `${options.host}:${options.port}` === node)
    if (found !== undefined) return found
    this.client.refreshSlotsCache()
    throw new Error(`the client has no connection to ${node}`)
  }
}

function call(client: Ioredis, [name, ...parameters]: Command): Promise<unknown> {
  const methods = client as unknown as Record<string, (...parameters: unknown[]) => Promise<unknown>>
  return methods[`${name}Buffer`](...parameters)
}
