/** A request remembers this many that overtook it. Those of one key differ in few variants. */
const MOST_REMEMBERED = 16

/** The requests that are with the origin, by key and oldest first, each with the later ones that ended before it. */
export class Races<Request extends { readonly key: string }> {
  private readonly byKey = new Map<string, Map<Request, Request[]>>()

  start(request: Request): void {
    const race = this.byKey.get(request.key) ?? new Map()
    this.byKey.set(request.key, race.set(request, []))
  }

  /** Notes that a request has brought news, which those that began before it must not undo. */
  overtake(request: Request): void {
    for (const [earlier, winners] of this.byKey.get(request.key) ?? []) {
      if (earlier === request) return
      if (winners.push(request) > MOST_REMEMBERED) winners.shift()
    }
  }

  /** Ends a request, and gives those that overtook it. */
  finish(request: Request): readonly Request[] {
    const race = this.byKey.get(request.key)
    const winners = race?.get(request) ?? []
    race?.delete(request)
    if (race?.size === 0) this.byKey.delete(request.key)
    return winners
  }
}
