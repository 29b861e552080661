/** A command's name, in lower case, and its arguments. */
export type Command = [name: string, ...parameters: (string | Buffer)[]]

/** The name of the one node of a plain client. In a cluster and under Sentinel, a node's name is `host:port`. */
export const ONLY_NODE = 'server'

/** What the store needs of a client, the same for every library. Strings in replies come as `Buffer`s. */
export interface Driver {
  readonly topology: 'server' | 'sentinel' | 'cluster'
  /** What the user wants before each key. */
  readonly keyPrefix: string
  /** Whether the client puts it there for the store's commands too. */
  readonly addsKeyPrefix: boolean
  /** Whether a command would go out now, and not into the client's offline queue. */
  isReady(node?: string): boolean
  /** Connects a client that was told to wait for its first command. */
  wake(): void
  /** The master that serves a key, as far as the client knows. */
  nodeOf(key: string): string
  /** The name of the node that a cluster knows by this address, which may be behind a NAT. */
  nodeAt(address: string): string
  masters(): string[]
  /** Lets the client find out, in the background, whether `lost` has a successor. `key` may be read. */
  refreshMasters(lost: string, key: string): void
  /** Sends to the master of `key`. The client follows redirections. */
  send(key: string, command: Command): Promise<unknown>
  sendToNode(node: string, command: Command): Promise<unknown>
  /** A new connection to any node, not yet connected. */
  lineTo(node: string, onLost: (error: unknown) => void): Promise<Line>
}

/**
 * A connection of the store's own, with the client's settings, straight to one server. It asks no Sentinel, does
 * not keep the process alive, and never reconnects, so no gap in it goes unseen.
 */
export interface Line {
  connect(): Promise<unknown>
  send(command: Command): Promise<unknown>
  subscribe(channel: string, onMessage: (message: string) => void): Promise<unknown>
  destroy(): void
}

export interface Address {
  readonly host: string
  readonly port: number
}

export function nameOf({ host, port }: Partial<Address>): string {
  return `${host}:${port}`
}

export function addressOf(node: string): Address {
  const colon = node.lastIndexOf(':')
  return { host: node.slice(0, colon), port: Number(node.slice(colon + 1)) }
}

/** The masters in a reply to `CLUSTER SLOTS`. A node that knows no address of its own is the one that was `asked`. */
export function ownersIn(reply: unknown, asked: string): { slots: string; address: string }[] {
  return (reply as [number, number, [Buffer | null, number]][]).map(([from, to, [host, port]]) => ({
    slots: `${from}-${to}`,
    address: host?.length ? `${host}:${port}` : asked,
  }))
}

/** Whether Redis replied with an error of this kind, such as `NOSCRIPT`. The client may be from another realm. */
export function isReply(error: unknown, kind: string): boolean {
  return String((error as Error | undefined)?.message).startsWith(kind)
}
