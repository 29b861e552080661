// Reads the members of a tar archive, in the formats v7, ustar, pax and GNU. The package `tar` is not used, as it
// misreads sparse files and names that are not UTF-8. Names are kept as bytes, one in each character of a string.

const BLOCK = 512
const ZEROS = Buffer.alloc(BLOCK)
/** The most bytes of a long name, of pax attributes, or of a sparse file's map. */
const LONGEST_EXTENSION = 16 * 1024 * 1024

/** What is wrong with an archive, in words that follow "Could not unpack it:". */
export class BadArchive extends Error {}

export interface Member {
  /** The type flag, such as `'0'` for a file. */
  readonly type: string
  readonly name: string
  readonly linkTarget: string
  readonly mode: number
  /** In seconds since 1970. */
  readonly modified: number
  /** The length of the file, with its holes. */
  readonly size: number
  /** Its data, with the place of each piece. */
  pieces(): AsyncGenerator<{ at: number; bytes: Buffer }>
}

/** Whether a block is a member's header. Old programs summed signed bytes. */
export function isHeader(block: Buffer): boolean {
  if (block.length < BLOCK) return false
  let [unsigned, signed] = [0, 0]
  for (let at = 0; at < BLOCK; at++) {
    const byte = at >= 148 && at < 156 ? 32 : block[at]
    unsigned += byte
    signed += byte < 128 ? byte : byte - 256
  }
  return [unsigned, signed].includes(Number.parseInt(textIn(block, 148, 8), 8))
}

export class TarReader {
  private chunk: Buffer = Buffer.alloc(0)
  private position = 0
  private readonly chunks: AsyncIterator<Uint8Array>

  constructor(source: AsyncIterable<Uint8Array>) {
    this.chunks = source[Symbol.asyncIterator]()
  }

  async *members(): AsyncGenerator<Member> {
    let attributes = new Attributes()
    try {
      for (let header = await this.nextHeader(); header !== undefined; header = await this.nextHeader()) {
        const type = textIn(header, 156, 1) || '0'
        if ('xXgLK'.includes(type)) {
          const text = await this.readExtension(sizeIn(header, 124))
          if (type === 'L' || type === 'K')
            attributes.set(type === 'L' ? 'path' : 'linkpath', text.split('\0')[0])
          else if (type !== 'g') attributes.addRecords(text)
          continue
        }
        const oldMap = type === 'S' ? await this.readOldMap(header) : undefined
        // Some programs give folders and links a size, though no data follows.
        const stored = '125'.includes(type) ? 0 : (attributes.sizeOf('size') ?? sizeIn(header, 124))
        const end = this.position + padded(stored)
        yield await this.memberOf(header, type, attributes, stored, oldMap)
        for await (const _skipped of this.read(end - this.position));
        attributes = new Attributes()
      }
      // The checksum of gzip comes after the padding.
      while (await this.hasMore()) this.chunk = Buffer.alloc(0)
    } finally {
      await this.chunks.return?.()
    }
  }

  private async memberOf(
    header: Buffer,
    type: string,
    attributes: Attributes,
    stored: number,
    oldMap: number[] | undefined,
  ): Promise<Member> {
    const prefix = textIn(header, 257, 6) === 'ustar' ? textIn(header, 345, 155) : ''
    const name =
      attributes.get('GNU.sparse.name') ??
      attributes.get('path') ??
      (prefix && `${prefix}/`) + textIn(header, 0, 100)
    const sparseSize = oldMap
      ? sizeIn(header, 483)
      : (attributes.sizeOf('GNU.sparse.realsize') ?? attributes.sizeOf('GNU.sparse.size'))
    const size = sparseSize ?? stored
    const start = this.position
    // Pairs of an offset and a length.
    const map =
      sparseSize === undefined ? [0, stored] : (oldMap ?? attributes.sparseMap() ?? (await this.readMap()))
    checkMap(map, size, stored - (this.position - start))
    return {
      type: type === '0' && name.endsWith('/') ? '5' : type,
      name,
      linkTarget: attributes.get('linkpath') ?? textIn(header, 157, 100),
      mode: numberIn(header, 100, 8),
      modified: Number(attributes.get('mtime') ?? numberIn(header, 136, 12)),
      size,
      pieces: () => this.piecesOf(map),
    }
  }

  private async *piecesOf(map: number[]): AsyncGenerator<{ at: number; bytes: Buffer }> {
    for (let pair = 0; pair < map.length; pair += 2) {
      let at = map[pair]
      for await (const bytes of this.read(map[pair + 1])) {
        yield { at, bytes }
        at += bytes.length
      }
    }
  }

  /** Gives `undefined` at the end, which is a block of zeros that no header follows. */
  private async nextHeader(): Promise<Buffer | undefined> {
    let block = await this.readWhole(BLOCK)
    if (block.equals(ZEROS) && (await this.hasMore())) block = await this.readWhole(BLOCK)
    if (block.equals(ZEROS)) return undefined
    if (!isHeader(block)) throw new BadArchive('it is damaged, or is not a tar archive')
    return block
  }

  /** GNU's own format has four parts of the map in the header, and 21 in each block that follows. */
  private async readOldMap(header: Buffer): Promise<number[]> {
    const map: number[] = []
    const start = this.position
    for (
      let [block, from, to] = [header, 386, 482];
      ;
      [block, from, to] = [await this.readWhole(BLOCK), 0, 504]
    ) {
      for (let at = from; at < to && block[at] !== 0; at += 12) map.push(sizeIn(block, at))
      if (block[to] === 0) return map
      checkExtension(this.position - start)
    }
  }

  /** Version 1.0 of the pax format starts the data with lines of numbers: how many pairs, then the pairs. */
  private async readMap(): Promise<number[]> {
    const numbers: number[] = []
    const start = this.position
    for (let rest = ''; numbers.length === 0 || numbers.length <= numbers[0] * 2; ) {
      const lines = (rest + (await this.readWhole(BLOCK)).toString('latin1')).split('\n')
      rest = lines.pop() as string
      numbers.push(...lines.map(decimal))
      if (rest.length > BLOCK) throw damaged()
      checkExtension(this.position - start)
    }
    return numbers.slice(1)
  }

  private async readExtension(size: number): Promise<string> {
    checkExtension(size)
    return (await this.readWhole(padded(size))).toString('latin1', 0, size)
  }

  private async readWhole(length: number): Promise<Buffer> {
    const pieces: Buffer[] = []
    for await (const piece of this.read(length)) pieces.push(piece)
    return Buffer.concat(pieces)
  }

  private async *read(length: number): AsyncGenerator<Buffer> {
    for (const end = this.position + length; this.position < end; ) {
      if (!(await this.hasMore())) throw new BadArchive('it is cut short')
      const piece = this.chunk.subarray(0, end - this.position)
      this.chunk = this.chunk.subarray(piece.length)
      this.position += piece.length
      yield piece
    }
  }

  private async hasMore(): Promise<boolean> {
    while (this.chunk.length === 0) {
      const { done, value } = await this.chunks.next()
      if (done) return false
      this.chunk = Buffer.from(value.buffer, value.byteOffset, value.length)
    }
    return true
  }
}

/** What extension headers say about the next member. */
class Attributes extends Map<string, string> {
  private readonly pairs: number[] = []

  /** Each record is "<its own length> <name>=<value>\n". */
  addRecords(text: string): void {
    for (let at = 0; at < text.length && text[at] !== '\0'; ) {
      const length = Number.parseInt(text.slice(at, at + 20), 10)
      const [, name, value] = (length > 0 && /^\d+ ([^=]*)=(.*)\n$/s.exec(text.slice(at, at + length))) || []
      if (name === undefined) throw damaged()
      if (name === 'GNU.sparse.offset' || name === 'GNU.sparse.numbytes') this.pairs.push(decimal(value))
      else if (value !== '' && USED_ATTRIBUTE.test(name)) this.set(name, value)
      checkExtension(this.pairs.length)
      at += length
    }
  }

  sizeOf(name: string): number | undefined {
    const text = this.get(name)
    return text === undefined ? undefined : decimal(text)
  }

  /** Versions 0.0 and 0.1 of the pax format have the map here. */
  sparseMap(): number[] | undefined {
    if (this.get('GNU.sparse.major') === '1') return undefined
    return this.get('GNU.sparse.map')?.split(',').map(decimal) ?? this.pairs
  }
}

const USED_ATTRIBUTE = /^(path|linkpath|size|mtime|GNU\.sparse\.(name|size|realsize|major|map))$/

function checkMap(map: number[], size: number, stored: number): void {
  let total = 0
  for (let pair = 0; pair < map.length; pair += 2) {
    if (!(map[pair] + map[pair + 1] <= size)) throw damaged()
    total += map[pair + 1]
  }
  if (total !== stored) throw damaged()
}

function checkExtension(size: number): void {
  if (size > LONGEST_EXTENSION) throw new BadArchive(`a member's headers are over ${LONGEST_EXTENSION} bytes`)
}

function textIn(block: Buffer, at: number, length: number): string {
  return block.toString('latin1', at, at + length).split('\0')[0]
}

/** Octal, or for what does not fit, a signed binary number whose first bit is set. */
function numberIn(block: Buffer, at: number, length: number): number {
  if (block[at] < 0x80) return Number.parseInt(textIn(block, at, length).trim() || '0', 8)
  return Number(BigInt.asIntN(length * 8 - 1, BigInt(`0x${block.toString('hex', at, at + length)}`)))
}

function sizeIn(block: Buffer, at: number): number {
  return decimal(`${numberIn(block, at, 12)}`)
}

function decimal(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw damaged()
  return Number(text)
}

function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK
}

function damaged(): BadArchive {
  return new BadArchive("a member's header is damaged")
}
