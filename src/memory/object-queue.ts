import { LargeMap } from '../common/large-map.js'

/** Up to this many objects, looking through them is quicker than hashing them. */
const FEW = 128

/** The objects of a value that are still to be visited. An object that is offered twice comes once. */
export class ObjectQueue {
  private readonly objects: object[] = []
  private seen: LargeMap<object, true> | undefined = undefined
  private taken = 0

  offer(object: object): void {
    if (this.seen === undefined ? this.objects.includes(object) : this.seen.get(object)) return
    this.objects.push(object)
    if (this.seen !== undefined) {
      this.seen.add(object, true)
    } else if (this.objects.length > FEW) {
      this.seen = new LargeMap()
      for (const earlier of this.objects) this.seen.add(earlier, true)
    }
  }

  take(): object | undefined {
    return this.taken < this.objects.length ? this.objects[this.taken++] : undefined
  }
}
