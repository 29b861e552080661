import { setBackgroundTimeout } from '../common/timers.js'
import type { StoreChange } from '../tiers/store.js'
import { ONLY_NODE } from './clients/driver.js'
import type { Connection } from './connection.js'

const WATCH_MS = 100
/** A page is closed after this many looks at the client, at the cost of one `INFO`. */
const WATCHES_A_PAGE = 10
/** Past either limit, the oldest pages stand for "everything". */
const MOST_PAGES = 60
const MOST_CHANGES = 100_000
const EVERYTHING: StoreChange = { kind: 'all' }

/** Changes that a master confirmed, and how far its replication stream had come after the last of them. */
interface Page {
  changes: StoreChange[]
  stream: string | undefined
  offset: number
}

/**
 * This store's recent changes under Sentinel. The old master goes on confirming writes after a replica has taken its
 * place, until the client hears of that, and one that crashes has not passed on its last. So when the client arrives
 * at a new master, the changes from after the point where that one stopped following are made again, as removals.
 */
export class Journal {
  private master = ONLY_NODE
  /** Oldest first. The last is still open. */
  private pages: Page[] = [openPage()]
  private size = 0
  private recoveries = 0
  /** The keys that were changed on the new master during a recovery, which has nothing left to do for them. */
  private readonly overwritten = new Set<string>()
  private timer: NodeJS.Timeout | undefined = undefined

  constructor(
    private readonly connection: Connection,
    private readonly onUndone: (change: StoreChange) => void,
  ) {
    this.watch(1)
  }

  /** Gives a function that tells, after a read, whether it cannot have found a value that this store removed. */
  startRead(): () => boolean {
    const master = this.follow()
    const wasInStep = this.recoveries === 0
    return () => wasInStep && (this.follow() === master || master === ONLY_NODE)
  }

  /** Runs the steps of a change, and notes it even if they fail: Redis may have made a part of it. */
  async record(change: StoreChange, steps: () => Promise<void>): Promise<void> {
    const master = this.follow()
    if (this.recoveries > 0 && change.kind === 'key') this.overwritten.add(change.name)
    try {
      await steps()
    } finally {
      if (this.follow() !== master && master !== ONLY_NODE) this.onUndone(change)
      else this.add(change)
    }
  }

  close(): void {
    clearTimeout(this.timer)
  }

  private add(change: StoreChange): void {
    this.pages[this.pages.length - 1].changes.push(change)
    this.size++
    while (this.size > MOST_CHANGES || this.pages.length > MOST_PAGES) {
      if (this.pages.length > 1) this.size -= (this.pages.shift() as Page).changes.length
      this.size -= this.pages[0].changes.length - 1
      this.pages[0].changes = [EVERYTHING]
    }
  }

  private watch(count: number): void {
    this.timer = setBackgroundTimeout(() => {
      this.watch(count + 1)
      this.follow()
      if (count % WATCHES_A_PAGE === 0) this.closePage()
    }, WATCH_MS)
  }

  private async closePage(): Promise<void> {
    const { master, pages } = this
    const open = pages.filter(({ stream, changes }) => stream === undefined && changes.length > 0)
    if (open.length === 0 || !this.connection.driver.isReady()) return
    if (pages[pages.length - 1].changes.length > 0) pages.push(openPage())
    const info = await this.replication()
    if (this.follow() !== master || info.get('role') !== 'master') return
    for (const page of open) {
      page.stream = info.get('master_replid')
      page.offset = Number(info.get('master_repl_offset'))
    }
  }

  /** Gives the client's master, and starts the recovery if that is a new one. */
  private follow(): string {
    const [master] = this.connection.driver.masters()
    if (master === this.master) return master
    this.master = master
    if (this.size > 0) this.recover(this.pages)
    this.pages = [openPage()]
    this.size = 0
    return master
  }

  private async recover(pages: Page[]): Promise<void> {
    this.recoveries++
    this.overwritten.clear()
    const info = await this.replication()
    const isKept = ({ stream, offset }: Page): boolean =>
      stream !== undefined &&
      stream === info.get('master_replid2') &&
      offset < Number(info.get('second_repl_offset'))
    const lost = pages.filter((page) => !isKept(page)).flatMap(({ changes }) => changes)
    const distinct = new Map(lost.map((change) => [`${change.kind} ${change.name}`, change]))
    for (const change of lost.some(({ kind }) => kind === 'all') ? [EVERYTHING] : distinct.values())
      if (change.kind !== 'key' || !this.overwritten.has(change.name)) this.onUndone(change)
    this.overwritten.clear()
    this.recoveries--
  }

  /** Empty if the master does not say, so that every change counts as lost. */
  private async replication(): Promise<Map<string, string>> {
    const text = await this.connection.sendToNode(this.master, ['info', 'replication']).catch(() => '')
    return new Map(
      Array.from(String(text).matchAll(/^(\w+):(.*?)\r?$/gm), ([, name, value]) => [name, value]),
    )
  }
}

function openPage(): Page {
  return { changes: [], stream: undefined, offset: Number.POSITIVE_INFINITY }
}
