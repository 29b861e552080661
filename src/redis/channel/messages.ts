import { randomBytes } from 'node:crypto'
import type { StoreListener } from '../../tiers/store.js'

/** What goes over the channel: the JSON array `[sender, kind, name]`. */
export class Messages {
  /** Tells this store from all others. */
  readonly sender = randomBytes(12).toString('base64url')

  write(kind: 'key' | 'tag' | 'all', name = ''): string {
    return JSON.stringify([this.sender, kind, name])
  }

  /** A message that cannot be understood may come from a later release, and could mean any entry. */
  deliver(message: string, listener: StoreListener): void {
    const [sender, kind, name] = parse(message)
    if (sender === this.sender) return
    if (kind === 'key' && typeof name === 'string') listener.onKey(name)
    else if (kind === 'tag' && typeof name === 'string') listener.onTag(name)
    else listener.onAll()
  }
}

function parse(message: string): unknown[] {
  try {
    const parsed: unknown = JSON.parse(message)
    return Array.isArray(parsed) ? parsed : []
  } catch {
    return []
  }
}
