interface Link<T> {
  readonly item: T
  next: Link<T> | undefined
}

/** A first-in, first-out queue that keeps no memory once it is empty. */
export class Fifo<T> {
  length = 0
  private head: Link<T> | undefined = undefined
  private tail: Link<T> | undefined = undefined

  get first(): T | undefined {
    return this.head?.item
  }

  push(item: T): void {
    const link = { item, next: undefined }
    if (this.tail === undefined) this.head = link
    else this.tail.next = link
    this.tail = link
    this.length++
  }

  shift(): T | undefined {
    const link = this.head
    if (link === undefined) return undefined
    this.head = link.next
    if (--this.length === 0) this.tail = undefined
    return link.item
  }
}
