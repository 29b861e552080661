import { wrongType } from '../../common/errors.js'
import { type Address, addressOf, type Command, type Driver, type Line, nameOf, ONLY_NODE } from './driver.js'
import { hashSlot } from './hash-slot.js'

/** The parts of ioredis's `Redis` and `Cluster` that are used. */
export interface Ioredis {
  readonly status: string
  readonly isCluster: boolean
  readonly options: Partial<Address> & {
    readonly keyPrefix?: string | Buffer
    readonly enableAutoPipelining?: boolean
    readonly scaleReads?: unknown
    readonly natMap?: Record<string, Address | undefined> | ((address: string) => Address | null) | null
    readonly sentinels?: unknown
    readonly role?: string
    readonly enableTLSForSentinelMode?: boolean
    readonly tls?: object
  }
  readonly stream?: {
    /** The name that was dialled, if it was no IP address. A certificate is checked against it. */
    readonly _host?: string | null
    readonly remoteAddress?: string
    readonly remotePort?: number
    unref(): void
    destroy(): void
  }
  /** For each slot, `host:port` of its master and then of its replicas. */
  readonly slots: readonly (readonly string[] | undefined)[]
  nodes(role: 'all'): Ioredis[]
  refreshSlotsCache(): void
  duplicate(options: object): Ioredis
  connect(): Promise<void>
  disconnect(): void
  subscribe(channel: string): Promise<unknown>
  sendCommand(command: unknown): unknown
  hgetBuffer(key: string | Buffer, field: string | Buffer): Promise<unknown>
  on(event: string, listener: (...parameters: string[]) => void): unknown
}

/** `scaleReads` sends no script to a replica. */
const ON_MASTER = 'return redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))'

export class IoredisDriver implements Driver {
  readonly topology: Driver['topology']
  readonly addsKeyPrefix = true
  /** What the client's methods are called on. */
  private readonly caller: object
  private readonly mayReadReplicas: boolean
  private master = { stream: undefined as Ioredis['stream'], name: ONLY_NODE }

  constructor(
    private readonly client: Ioredis,
    readonly keyPrefix: string,
  ) {
    const { isCluster, options } = client
    this.topology = isCluster ? 'cluster' : options.sentinels ? 'sentinel' : 'server'
    if (this.topology === 'sentinel' && options.role !== 'master')
      throw wrongType("the client's role", options.role, '"master", as a replica takes no invalidation')
    this.mayReadReplicas = isCluster && options.scaleReads !== 'master'
    this.caller = isCluster && options.enableAutoPipelining ? withoutPipelining(client) : client
  }

  isReady(): boolean {
    return this.client.status === 'ready'
  }

  wake(): void {
    // The client tells its own listeners of a failure.
    if (this.client.status === 'wait') this.client.connect().catch(() => {})
  }

  nodeOf(key: string): string {
    if (this.topology === 'server') return ONLY_NODE
    if (this.topology === 'sentinel') return this.currentMaster()
    return this.client.slots[hashSlot(this.keyPrefix + key)]?.[0] ?? ONLY_NODE
  }

  nodeAt(address: string): string {
    const { natMap } = this.client.options
    const mapped = typeof natMap === 'function' ? natMap(address) : natMap?.[address]
    return mapped ? nameOf(mapped) : address
  }

  masters(): string[] {
    if (this.topology !== 'cluster') return [this.nodeOf('')]
    // `nodes()` leaves out a master whose connection has ended.
    const masters = new Set<string>()
    let last: string | undefined
    for (const slot of this.client.slots) {
      if (slot === undefined || slot[0] === last) continue
      last = slot[0]
      masters.add(last)
    }
    return [...masters]
  }

  refreshMasters(): void {
    if (this.topology === 'cluster' && this.isReady()) this.client.refreshSlotsCache()
  }

  send(key: string, command: Command): Promise<unknown> {
    const { caller, client } = this
    if (this.mayReadReplicas && !command[0].startsWith('eval'))
      return call(client, ['eval', ON_MASTER, '1', key, command[0], ...command.slice(2)], caller)
    // A hit is spared the search for its method by name.
    if (command[0] === 'hget') return client.hgetBuffer.call(caller, command[1], command[2])
    return call(client, command, caller)
  }

  async sendToNode(node: string, command: Command): Promise<unknown> {
    if (this.topology !== 'cluster') return call(this.client, command)
    const found = this.client.nodes('all').find(({ options }) => nameOf(options) === node)
    if (found !== undefined) return call(found, command)
    this.refreshMasters()
    throw new Error(`the client has no connection to ${node}`)
  }

  async lineTo(node: string, onLost: (error: unknown) => void): Promise<Line> {
    const own = this.duplicateFor(node, {
      lazyConnect: true,
      retryStrategy: null,
      reconnectOnError: null,
      enableAutoPipelining: false,
    })
    own.on('error', onLost)
    own.on('close', () => onLost(new Error('the connection closed')))
    return {
      connect() {
        // The socket is there a moment later, and a host that is off never completes it.
        setImmediate(() => own.stream?.unref())
        return own.connect()
      },
      send: (command) => call(own, command),
      subscribe(channel, onMessage) {
        own.on('message', (from, message) => from === channel && onMessage(message))
        return own.subscribe(channel)
      },
      destroy() {
        if (own.status === 'end') return
        own.disconnect()
        // `disconnect` waits for the server to close its side, which a frozen one does not.
        own.stream?.destroy()
      },
    }
  }

  private duplicateFor(node: string, settings: object): Ioredis {
    const { client } = this
    if (this.topology === 'server') return client.duplicate(settings)
    if (this.topology === 'sentinel') {
      const tls = client.options.enableTLSForSentinelMode ? client.options.tls : undefined
      return client.duplicate({ ...settings, ...addressOf(node), tls, sentinels: null, path: undefined })
    }
    const nodes = client.nodes('all')
    const model = nodes.find(({ options }) => nameOf(options) === node) ?? nodes[0]
    if (model === undefined) throw new Error('the client has no connection to the cluster')
    return model.duplicate({ ...settings, ...addressOf(node) })
  }

  /** The server that the client's Sentinels led it to, or the last one while it is looking. */
  private currentMaster(): string {
    const { stream } = this.client
    if (stream !== this.master.stream && this.isReady() && stream?.remotePort !== undefined)
      this.master = { stream, name: `${stream._host ?? stream.remoteAddress}:${stream.remotePort}` }
    return this.master.name
  }
}

/**
 * A cluster's automatic pipelines follow a redirection only if all their commands get the same one, and before
 * 5.11.1 they route a script by its digest. A method that is called on this sends its command by itself.
 */
function withoutPipelining(client: Ioredis): object {
  return Object.assign(Object.create(client), {
    options: { ...client.options, enableAutoPipelining: false },
    sendCommand: (command: unknown) => client.sendCommand(command),
  })
}

function call(client: Ioredis, [name, ...parameters]: Command, caller: object = client): Promise<unknown> {
  const methods = client as unknown as Record<string, (...parameters: unknown[]) => Promise<unknown>>
  return methods[`${name}Buffer`].apply(caller, parameters)
}
