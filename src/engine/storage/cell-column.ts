import type { Slot, SlotColumn } from '../../common/slot.js'

/** A page has 2 to this power of cells, 1 MiB: few enough to allocate or copy within a write. */
const PAGE_BITS = 17
const PAGE_LENGTH = 2 ** PAGE_BITS
const IN_PAGE = PAGE_LENGTH - 1

type Page<T> = (T | undefined)[]
/** Empty, with the same kind of elements as a page. */
const NO_PAGE: undefined[] = [undefined].concat(new Array(1)).slice(0, 0)

/**
 * Any value for each slot, `undefined` until it is set. V8 fills a plain array as it allocates it, so the cells
 * are in pages, each made when it is first written to. Resizing copies one page at most.
 */
export class CellColumn<T> implements SlotColumn {
  /** Empty unless the column has just one page, as most have. Looking a page up adds a tenth to a hit. */
  onlyPage: Page<T> = NO_PAGE
  private readonly pages: (Page<T> | undefined)[] = [undefined]
  private length = 0

  get byteLength(): number {
    return this.length * 8
  }

  get(at: number): T | undefined {
    const page = this.onlyPage
    return at < page.length ? page[at] : this.getPaged(at)
  }

  set(at: number, cell: T | undefined): void {
    const page = this.onlyPage
    if (at < page.length) page[at] = cell
    else this.setPaged(at, cell)
  }

  take(at: number): T | undefined {
    const cell = this.get(at)
    if (cell !== undefined) this.set(at, undefined)
    return cell
  }

  resize(length: number): undefined {
    const { pages } = this
    const lastKept = (Math.min(length, this.length) - 1) >> PAGE_BITS
    this.length = length
    const count = Math.ceil(length / PAGE_LENGTH)
    while (pages.length < count) pages.push(undefined)
    pages.length = count
    this.onlyPage = NO_PAGE
    if (lastKept >= 0 && pages[lastKept] !== undefined) this.fitPage(lastKept)
  }

  move(from: Slot, to: Slot): void {
    const cell = this.take(from)
    if (cell !== undefined) this.set(to, cell)
  }

  getPaged(at: number): T | undefined {
    const page = this.pages[at >> PAGE_BITS]
    return page === undefined ? undefined : page[at & IN_PAGE]
  }

  private setPaged(at: number, cell: T | undefined): void {
    const page = this.pages[at >> PAGE_BITS] ?? this.fitPage(at >> PAGE_BITS)
    page[at & IN_PAGE] = cell
  }

  private fitPage(number: number): Page<T> {
    const length = Math.min(this.length - number * PAGE_LENGTH, PAGE_LENGTH)
    // Starting from `[undefined]` gives each page V8's most general kind of elements, so that it never changes.
    let page = this.pages[number] ?? [undefined]
    // `slice` and `concat` allocate exactly; `push` would add half again.
    if (length < page.length) page = page.slice(0, length)
    else if (length > page.length) page = page.concat(new Array(length - page.length))
    this.pages[number] = page
    if (this.pages.length === 1) this.onlyPage = page
    return page
  }
}
