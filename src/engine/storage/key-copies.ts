import type { Page } from './cell-column.js'

/** A page's keys as they were when an iteration began. They are absent until the page has to be copied. */
interface Copy<K> {
  keys: K[] | undefined
}

/**
 * Gives iterations the keys that were there when they began, without copying them all at once. A page's keys
 * are copied when an iteration gets there, or just before one of them changes. So an iteration that is
 * dropped halfway costs at most one copy of each page.
 */
export class KeyCopies<K> {
  /** How many pages have a copy due. */
  dueCount = 0
  private readonly due: (Copy<K> | undefined)[] = []

  /** Each page has keys and values in turn. */
  constructor(private readonly pages: readonly (Page<unknown> | undefined)[]) {}

  *keys(): Generator<K, undefined> {
    const copies = this.pages.map((_, number) => this.due[number] ?? this.promise(number))
    for (const [number, copy] of copies.entries()) {
      if (copy.keys === undefined) this.copyIfDue(number)
      yield* copy.keys as K[]
    }
  }

  copyIfDue(number: number): void {
    const copy = this.due[number]
    if (copy === undefined) return
    this.due[number] = undefined
    this.dueCount--
    const page = this.pages[number] ?? []
    copy.keys = []
    for (let at = 0; at < page.length; at += 2) if (page[at + 1] !== undefined) copy.keys.push(page[at] as K)
  }

  private promise(number: number): Copy<K> {
    const copy = { keys: undefined }
    this.due[number] = copy
    this.dueCount++
    return copy
  }
}
