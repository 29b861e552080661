import type { Slot, SlotColumn } from '../../common/slot.js'

/** A page has 2 to this power of cells, 128 KiB: few enough to allocate or copy within a write. */
export const PAGE_BITS = 14
const PAGE_LENGTH = 2 ** PAGE_BITS
export const IN_PAGE = PAGE_LENGTH - 1

export type Page<T> = (T | undefined)[]

/**
 * Any value for each slot, `undefined` until it is set. V8 fills a plain array as it allocates it, so the cells
 * are in pages, each made when it is first written to. Resizing copies one page at most.
 */
export class CellColumn<T> implements SlotColumn {
  readonly pages: (Page<T> | undefined)[] = [undefined]
  private length = 0

  get byteLength(): number {
    return this.length * 8
  }

  get(at: number): T | undefined {
    return this.pages[at >> PAGE_BITS]?.[at & IN_PAGE]
  }

  set(at: number, cell: T): void {
    this.pageFor(at)[at & IN_PAGE] = cell
  }

  take(at: number): T | undefined {
    const cell = this.get(at)
    if (cell !== undefined) this.pageFor(at)[at & IN_PAGE] = undefined
    return cell
  }

  pageFor(at: number): Page<T> {
    return this.pages[at >> PAGE_BITS] ?? this.fitPage(at >> PAGE_BITS)
  }

  resize(length: number): undefined {
    const { pages } = this
    const lastKept = (Math.min(length, this.length) - 1) >> PAGE_BITS
    this.length = length
    const count = Math.ceil(length / PAGE_LENGTH)
    while (pages.length < count) pages.push(undefined)
    pages.length = count
    if (lastKept >= 0 && pages[lastKept] !== undefined) this.fitPage(lastKept)
  }

  move(from: Slot, to: Slot): void {
    const cell = this.take(from)
    if (cell !== undefined) this.set(to, cell)
  }

  private fitPage(number: number): Page<T> {
    const length = Math.min(this.length - number * PAGE_LENGTH, PAGE_LENGTH)
    // Starting from `[undefined]` gives each page V8's most general kind of elements, so that it never changes.
    let page = this.pages[number] ?? [undefined]
    // `slice` and `concat` allocate exactly; `push` would add half again.
    if (length < page.length) page = page.slice(0, length)
    else if (length > page.length) page = page.concat(new Array(length - page.length))
    this.pages[number] = page
    return page
  }
}
