import { allThenFirstFailure } from '../tiers/all-then-first-failure.js'
import { ownersIn } from './clients/driver.js'
import type { Connection } from './connection.js'
import type { Names } from './names.js'

/** Small enough that one step does not hold up the server. */
export const SCAN_COUNT = '500'

/** Where a cluster's keys are, by its own account. The client's can be out of date. */
interface Survey {
  readonly nodes: ReadonlySet<string>
  /** Differs as soon as a slot has another owner. */
  readonly layout: string
  readonly isMigrating: boolean
}

/** The nodes that a walk has finished, so that its retry can leave them out while the slots stay where they are. */
export class Progress {
  layout = ''
  readonly finished = new Set<string>()
}

type Visit = (entries: string[]) => Promise<unknown>

/** Finds all of a prefix's entries, on whichever nodes they are. */
export class Keyspace {
  constructor(
    private readonly connection: Connection,
    private readonly names: Names,
  ) {}

  /** Gives `visit` each entry that is there throughout, as a suffix, at least once. */
  async walk(visit: Visit, progress = new Progress()): Promise<void> {
    const masters = await this.connection.masters()
    if (this.connection.driver.topology !== 'cluster') {
      await this.walkNode(masters[0], visit)
      // A cursor means nothing to another server.
      if (this.connection.driver.masters()[0] !== masters[0])
        throw new Error('the master changed during a scan')
      return
    }
    const before = await this.survey()
    await this.walkCluster(before, visit, progress)
    const after = await this.survey()
    if (!before.isMigrating && !after.isMigrating && before.layout === after.layout) return
    // A key may have moved behind a cursor. It has arrived by now, and a resharding moves each key once.
    progress.finished.clear()
    await this.walkCluster(after, visit, progress)
  }

  private walkCluster({ nodes, layout }: Survey, visit: Visit, progress: Progress): Promise<void> {
    const { finished } = progress
    if (progress.layout !== layout) finished.clear()
    progress.layout = layout
    const left = [...nodes].filter((node) => !finished.has(node))
    return allThenFirstFailure(
      left.map((node) => this.walkNode(node, visit).then(() => void finished.add(node))),
    )
  }

  private walkNode(node: string, visit: Visit): Promise<void> {
    const { names } = this
    return this.connection.withNode(node, async (send) => {
      let cursor = '0'
      do {
        const reply = await send(['scan', cursor, 'MATCH', names.entryPattern, 'COUNT', SCAN_COUNT])
        const [next, keys] = reply as [Buffer, Buffer[]]
        if (keys.length > 0) await visit(keys.map((key) => names.suffixOfScanned(String(key))))
        cursor = String(next)
      } while (cursor !== '0')
    })
  }

  private async survey(): Promise<Survey> {
    const { connection } = this
    const { driver } = connection
    const views = await Promise.allSettled(driver.masters().map((node) => this.viewOf(node)))
    const heard = views.flatMap((view) => (view.status === 'fulfilled' ? view.value : []))
    const owners = heard.flatMap((view) => view.owners)
    if (owners.length === 0)
      throw (
        views.find((view) => view.status === 'rejected')?.reason ??
        new Error('no node of the cluster has a slot')
      )

    const nodes = new Set(owners.map(({ address }) => driver.nodeAt(address)))
    const moves = heard.flatMap(({ table }) =>
      Array.from(table.matchAll(/\[\d+->-(\w+)\]/g), ([, id]) => new RegExp(`${id} (\\S+)@.*`).exec(table)),
    )
    // A node that is taking in its first slot has keys, and is no owner yet.
    for (const target of moves)
      if (target !== null && /connected\s*$/.test(target[0])) nodes.add(driver.nodeAt(target[1]))
    const layout = [...new Set(owners.map(({ slots, address }) => `${slots} ${address}`))].sort().join()
    return { nodes, layout, isMigrating: moves.length > 0 }
  }

  private async viewOf(node: string): Promise<{ owners: ReturnType<typeof ownersIn>; table: string }> {
    const [slots, table] = await Promise.all([
      this.connection.sendToNode(node, ['cluster', 'slots']),
      // Only this tells of the slots that are on their way. Not every user may send it.
      this.connection.sendToNode(node, ['cluster', 'nodes']).catch(() => ''),
    ])
    return { owners: ownersIn(slots, node), table: String(table) }
  }
}
