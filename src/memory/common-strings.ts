import { hashString, mix } from '../common/hash.js'
import { compactString } from './strings.js'

const PLACES = 2048
const LONGEST = 48
const MOST_SIGHTINGS = 255
/** `JSON.parse` shares strings up to this length by itself, so one that is not recognised is overcounted. */
const LONGEST_PARSED_AS_ONE = 10
const SEED = 0x2545f491

/**
 * Recognises the short strings that come up again and again, such as property names and `"admin"`, which
 * entries share. Each place follows one string by majority vote: a match adds a sighting, and any other
 * string takes one away, or takes the place when none is left.
 */
export class CommonStrings {
  private readonly strings: string[] = new Array(PLACES).fill('')
  private readonly sightings = new Uint8Array(PLACES)
  private readonly threshold: number

  /** A string is common once it leads its place by `threshold` sightings. */
  constructor(threshold: number) {
    this.threshold = threshold
  }

  /** Records a sighting. If the string is common, gives the one instance of it for all to share. */
  sight(text: string): string | undefined {
    const length = text.length
    if (length > LONGEST || length === 0) return undefined
    const at = (length <= LONGEST_PARSED_AS_ONE ? hashString(text, SEED) : hashOfEnds(text)) & (PLACES - 1)
    const sightings = this.sightings[at]
    if (this.strings[at] === text) {
      if (sightings < MOST_SIGHTINGS) this.sightings[at]++
      return sightings >= this.threshold ? this.strings[at] : undefined
    }
    if (sightings > 0) this.sightings[at]--
    else this.takePlace(at, text)
    return undefined
  }

  private takePlace(at: number, text: string): void {
    this.strings[at] = compactString(text)
    // Enough for the next few strangers to pass without each being copied.
    this.sightings[at] = 3
  }
}

function hashOfEnds(text: string): number {
  const { length } = text
  const ends = text.charCodeAt(0) ^ (text.charCodeAt(length >> 1) << 8) ^ (text.charCodeAt(length - 1) << 16)
  return mix(ends ^ (length << 24))
}
