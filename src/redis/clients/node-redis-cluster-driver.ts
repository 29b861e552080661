import {
  type Address,
  addressOf,
  type Command,
  type Driver,
  type Line,
  ONLY_NODE,
  ownersIn,
} from './driver.js'
import { hashSlot } from './hash-slot.js'
import { AS_BUFFERS, lineLike, type NodeRedis } from './node-redis-driver.js'

interface ClusterNode {
  readonly address: string
  readonly client?: Partial<NodeRedis>
  /** There during the first connection, which `minimizeConnections` leaves to the first command. */
  readonly connectPromise?: unknown
}

type AddressMap = Record<string, Address | undefined> | ((address: string) => Address | undefined)

/** The parts of a node-redis cluster that are used. Early versions hide those with an underscore. */
export interface NodeRedisCluster {
  readonly isOpen: boolean
  readonly masters: readonly ClusterNode[]
  readonly slots: readonly ({ readonly master: ClusterNode } | undefined)[]
  readonly _options?: { readonly nodeAddressMap?: AddressMap }
  readonly _slots?: { rediscover(startWith: NodeRedis): Promise<void> }
  nodeClient(node: ClusterNode): NodeRedis | Promise<NodeRedis>
  sendCommand(key: string, isReadonly: boolean, command: Command, options: object): Promise<unknown>
}

const ROUTES_TRIED = 32
/** What the client says when it is sent to a node that is taking in its first slot. */
const UNKNOWN_NODE = /^Cannot find node (\S+)$/

export class NodeRedisClusterDriver implements Driver {
  readonly topology = 'cluster'
  readonly addsKeyPrefix = false
  /** The masters whose list of slots is outstanding: one of them may be frozen. */
  private readonly asked = new Set<string>()

  constructor(
    private readonly cluster: NodeRedisCluster,
    readonly keyPrefix: string,
  ) {}

  isReady(node?: string): boolean {
    if (!this.cluster.isOpen || this.cluster.masters.length === 0) return false
    const master = this.masterAt(node)
    return master?.client?.isReady !== false || master.connectPromise !== undefined
  }

  wake(): void {}

  nodeOf(key: string): string {
    return this.cluster.slots[hashSlot(key)]?.master.address ?? ONLY_NODE
  }

  nodeAt(address: string): string {
    return address
  }

  masters(): string[] {
    return this.cluster.masters.map(({ address }) => address)
  }

  refreshMasters(lost: string, key: string): void {
    this.followChanges(lost, key).catch(() => {})
  }

  send(key: string, command: Command): Promise<unknown> {
    // Never as read-only, which would let a replica answer with a value that was invalidated.
    return this.cluster.sendCommand(key, false, command, AS_BUFFERS).catch((error) => {
      const node = UNKNOWN_NODE.exec(error?.message)?.[1]
      if (node === undefined) throw error
      return this.sendToNewcomer(node, command)
    })
  }

  async sendToNode(node: string, command: Command): Promise<unknown> {
    const master = this.masterAt(node)
    if (master === undefined) throw new Error(`${node} is no longer a master`)
    return (await this.cluster.nodeClient(master)).sendCommand(command, AS_BUFFERS)
  }

  async lineTo(node: string, onLost: (error: unknown) => void): Promise<Line> {
    const { cluster } = this
    const master = this.masterAt(node)
    if (master !== undefined) return lineLike(await cluster.nodeClient(master), undefined, onLost)
    const model = cluster.masters.find(({ client }) => client?.isReady) ?? cluster.masters[0]
    const map = cluster._options?.nodeAddressMap
    const address = (typeof map === 'function' ? map(node) : map?.[node]) ?? addressOf(node)
    return lineLike(await cluster.nodeClient(model), address, onLost)
  }

  private masterAt(node: string | undefined): ClusterNode | undefined {
    return this.cluster.masters.find(({ address }) => address === node)
  }

  private async sendToNewcomer(node: string, command: Command): Promise<unknown> {
    const line = await this.lineTo(node, () => {})
    try {
      await line.connect()
      await line.send(['asking'])
      return await line.send(command)
    } finally {
      line.destroy()
    }
  }

  /**
   * node-redis reads the slot map again only after a redirection, and a node that is gone gives none. So this asks
   * a live master for the map, and if the masters have changed, has the client read it from there.
   */
  private async followChanges(lost: string, key: string): Promise<void> {
    const { asked, cluster } = this
    const known = this.masters()
    const fit = known.filter((node) => node !== lost && !asked.has(node) && this.isReady(node))
    if (fit.length === 0) return
    const node = fit[Math.floor(Math.random() * fit.length)]
    asked.add(node)
    try {
      const reply = await this.sendToNode(node, ['cluster', 'slots'])
      const owners = new Set(ownersIn(reply, node).map(({ address }) => address))
      if (owners.size === 0 || (owners.size === known.length && known.every((each) => owners.has(each))))
        return
      if (cluster._slots === undefined) await this.provokeRedirection(node, key)
      else await cluster._slots.rediscover(await cluster.nodeClient(this.masterAt(node) as ClusterNode))
    } finally {
      asked.delete(node)
    }
  }

  /** Routes `key` to a node that is not its own. */
  private async provokeRedirection(node: string, key: string): Promise<void> {
    const route = Array.from({ length: ROUTES_TRIED }, () => `${Math.random()}`).find(
      (name) => this.nodeOf(name) === node,
    )
    if (route !== undefined) await this.cluster.sendCommand(route, false, ['exists', key], AS_BUFFERS)
  }
}
