/** A command's name, in lower case, and its arguments. */
export type Command = [name: string, ...parameters: (string | Buffer)[]]

/** The name of the one node of a client that is no cluster. */
export const ONLY_NODE = 'server'

/** What the store needs of a client, the same for every library. Strings in replies come as `Buffer`s. */
export interface Driver {
  /** What the client puts before each key by itself. */
  readonly keyPrefix: string
  /** Whether a command would go out now, and not into the client's offline queue. */
  isReady(node?: string): boolean
  /** Connects a client that was told to wait for its first command. */
  wake(): void
  /** The master that serves a key, as far as the client knows. */
  nodeOf(key: string): string
  masters(): string[]
  /** Lets a cluster's client find out, in the background, whether `lost` has a successor. `key` may be read. */
  refreshMasters(lost: string, key: string): void
  /** Sends to the master of `key`. The client follows redirections. */
  send(key: string, command: Command): Promise<unknown>
  sendToNode(node: string, command: Command): Promise<unknown>
  /** A new connection to a node, not yet connected. It never reconnects, so no gap in it goes unseen. */
  subscriberTo(node: string, onLost: (error: unknown) => void): Promise<Subscriber>
}

/** A connection for messages. It does not keep the process alive. */
export interface Subscriber {
  listen(channel: string, onMessage: (message: string) => void): Promise<void>
  ping(): Promise<unknown>
  destroy(): void
}
