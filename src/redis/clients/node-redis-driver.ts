import { type Address, type Command, type Driver, type Line, nameOf, ONLY_NODE } from './driver.js'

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
  on(event: 'connect' | 'error', listener: (error: unknown) => void): unknown
}

/** The parts of what `createSentinel` gives that are used. */
export interface NodeRedisSentinel {
  readonly isReady: boolean
  readonly isOpen: boolean
  /** Absent while the master is not connected. */
  getMasterNode(): Address | undefined
  /** What its `sendCommand` is made of. Nothing else gives away the settings for a master. */
  _execute<T>(isReadonly: boolean, use: (master: NodeRedis) => Promise<T>): Promise<T>
}

const BULK_STRING = '$'.charCodeAt(0)
/** Versions 5 and 6 go by the first, version 4 by the second. */
export const AS_BUFFERS = { typeMapping: { [BULK_STRING]: Buffer }, returnBuffers: true }

export function nodeRedisDriver(client: NodeRedis, keyPrefix: string): Driver {
  const send = (_: string, command: Command): Promise<unknown> => client.sendCommand(command, AS_BUFFERS)
  return {
    topology: 'server',
    keyPrefix,
    addsKeyPrefix: false,
    isReady: () => client.isReady,
    wake() {},
    nodeOf: () => ONLY_NODE,
    nodeAt: (address) => address,
    masters: () => [ONLY_NODE],
    refreshMasters() {},
    send,
    sendToNode: send,
    lineTo: async (_, onLost) => lineLike(client, undefined, onLost),
  }
}

export function nodeRedisSentinelDriver(sentinel: NodeRedisSentinel, keyPrefix: string): Driver {
  let master = ONLY_NODE
  let isSearching = false
  const currentMaster = (): string => {
    const address = sentinel.getMasterNode()
    if (address !== undefined) master = nameOf(address)
    return master
  }
  // The client lends its master to one caller at a time, so each gives it back as soon as its command is queued.
  const withMaster = async <T>(use: (client: NodeRedis) => T): Promise<Awaited<T>> => {
    const [result] = await sentinel._execute(false, async (client) => [use(client)])
    return await result
  }
  const send = (_: string, command: Command): Promise<unknown> =>
    withMaster((client) => client.sendCommand(command, AS_BUFFERS))
  return {
    topology: 'sentinel',
    keyPrefix,
    addsKeyPrefix: false,
    isReady: () => sentinel.isReady && sentinel.getMasterNode() !== undefined,
    wake() {},
    nodeOf: currentMaster,
    nodeAt: (address) => address,
    masters: () => [currentMaster()],
    // If its own Sentinel is silent, only a command makes the client ask the others.
    refreshMasters() {
      if (isSearching || !sentinel.isOpen || !sentinel.isReady) return
      isSearching = true
      const end = (): void => {
        isSearching = false
      }
      withMaster(() => {}).then(end, end)
    },
    send,
    sendToNode: send,
    lineTo: (_, onLost) => withMaster((client) => lineLike(client, undefined, onLost)),
  }
}

/** A line with the settings of `client`, to its own server or to another `address`. */
export function lineLike(
  client: NodeRedis,
  address: Address | undefined,
  onLost: (error: unknown) => void,
): Line {
  const own = client.duplicate({
    socket: { ...client.options?.socket, ...address, reconnectStrategy: false, socketTimeout: undefined },
    clientSideCache: undefined,
    // Its timer would keep the process alive.
    pingInterval: undefined,
    ...(address && { url: undefined }),
  })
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
    connect: () => own.connect(),
    send: (command) => own.sendCommand(command, AS_BUFFERS),
    subscribe: (channel, onMessage) => own.subscribe(channel, (message) => onMessage(message)),
    destroy,
  }
}
