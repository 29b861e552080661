import { type Command, type Driver, ONLY_NODE, type Subscriber } from './driver.js'
import { hashSlot } from './hash-slot.js'

/** The parts of a node-redis client that are used. */
export interface NodeRedis {
  readonly isOpen: boolean
  readonly isReady: boolean
  readonly options?: { readonly socket?: object }
  sendCommand(command: Command, options: object): Promise<unknown>
  duplicate(options: object): NodeRedis
  connect(): Promise<unknown>
  disconnect(): Promise<void>
  unref(): void
  subscribe(channel: string, listener: (message: string) => void): Promise<void>
  ping(): Promise<unknown>
  on(event: 'connect' | 'error', listener: (error: unknown) => void): unknown
}

interface ClusterNode {
  readonly address: string
  readonly client?: Partial<NodeRedis>
}

/** The parts of a node-redis cluster that are used. */
export interface NodeRedisCluster {
  readonly isOpen: boolean
  readonly masters: readonly ClusterNode[]
  readonly slots: readonly ({ readonly master: ClusterNode } | undefined)[]
  nodeClient(node: ClusterNode): NodeRedis | Promise<NodeRedis>
  sendCommand(key: string, isReadonly: boolean, command: Command, options: object): Promise<unknown>
}

/** In the reply to `CLUSTER SLOTS`. */
type SlotRange = [from: number, to: number, master: [host: Buffer, port: number]]

const ROUTES_TRIED = 32
const BULK_STRING = '$'.charCodeAt(0)
/** Version 5 goes by the first, version 4 by the second. */
const AS_BUFFERS = { typeMapping: { [BULK_STRING]: Buffer }, returnBuffers: true }

export function nodeRedisDriver(client: NodeRedis): Driver {
  const send = (_: string, command: Command): Promise<unknown> => client.sendCommand(command, AS_BUFFERS)
  return {
    keyPrefix: '',
    isReady: () => client.isReady,
    wake() {},
    nodeOf: () => ONLY_NODE,
    masters: () => [ONLY_NODE],
    refreshMasters() {},
    send,
    sendToNode: send,
    subscriberTo: async (_, onLost) => subscriberLike(client, onLost),
  }
}

export function nodeRedisClusterDriver(cluster: NodeRedisCluster): Driver {
  const masterAt = (node: string | undefined): ClusterNode | undefined =>
    cluster.masters.find(({ address }) => address === node)
  const asked = new Set<string>()
  const clientOf = async (node: string): Promise<NodeRedis> => {
    const master = masterAt(node)
    if (master === undefined) throw new Error(`${node} is no longer a master`)
    return cluster.nodeClient(master)
  }
  return {
    keyPrefix: '',
    isReady: (node) =>
      cluster.isOpen && cluster.masters.length > 0 && masterAt(node)?.client?.isReady !== false,
    wake() {},
    nodeOf: (key) => cluster.slots[hashSlot(key)]?.master.address ?? ONLY_NODE,
    masters: () => cluster.masters.map(({ address }) => address),
    refreshMasters: (lost, key) => void followFailover(cluster, lost, key, asked).catch(() => {}),
    // Never as read-only, which would let a replica answer with a value that was invalidated.
    send: (key, command) => cluster.sendCommand(key, false, command, AS_BUFFERS),
    sendToNode: async (node, command) => (await clientOf(node)).sendCommand(command, AS_BUFFERS),
    subscriberTo: async (node, onLost) => subscriberLike(await clientOf(node), onLost),
  }
}

/**
 * node-redis reads the slot map again only after a redirection, and has no method for it. So once a live master
 * says that `lost` has no slots any more, this provokes a redirection, by routing `key` to the wrong node.
 * `asked` has the masters whose answer is outstanding: one of them may be frozen too.
 */
async function followFailover(
  cluster: NodeRedisCluster,
  lost: string,
  key: string,
  asked: Set<string>,
): Promise<void> {
  if (!cluster.isOpen || !cluster.masters.some(({ address }) => address === lost)) return
  const masterOf = (name: string): ClusterNode | undefined => cluster.slots[hashSlot(name)]?.master
  const unfit = new Set([lost, masterOf(key)?.address, ...asked])
  for (let tried = 0; tried < ROUTES_TRIED; tried++) {
    const route = `${Math.random()}`
    const master = masterOf(route)
    if (master === undefined || unfit.has(master.address) || master.client?.isReady === false) continue
    asked.add(master.address)
    try {
      const ranges = (await cluster.sendCommand(
        route,
        false,
        ['cluster', 'slots'],
        AS_BUFFERS,
      )) as SlotRange[]
      if (!ranges.some(([, , [host, port]]) => `${host}:${port}` === lost))
        await cluster.sendCommand(route, false, ['exists', key], AS_BUFFERS)
      return
    } finally {
      asked.delete(master.address)
    }
  }
}

function subscriberLike(client: NodeRedis, onLost: (error: unknown) => void): Subscriber {
  const socket = { ...client.options?.socket, reconnectStrategy: false }
  const own = client.duplicate({ socket, clientSideCache: undefined })
  let hasSocket = false
  let isDestroyed = false
  // A client that is closed before it has its socket goes on to connect, and can then not be closed at all.
  const destroy = (): void => {
    isDestroyed = true
    if (hasSocket && own.isOpen) own.disconnect().catch(() => {})
  }
  own.on('connect', () => {
    hasSocket = true
    if (isDestroyed) queueMicrotask(destroy)
  })
  own.on('error', onLost)
  own.unref()
  return {
    async listen(channel, onMessage) {
      await own.connect()
      await own.subscribe(channel, onMessage)
    },
    ping: () => own.ping(),
    destroy,
  }
}
