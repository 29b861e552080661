import { CommonStrings } from './common-strings.js'
import { stringBytes } from './layout.js'
import { characterWidth, copyString, SHORTEST_COMPOSITE } from './strings.js'

const SIGHTINGS_OF_COMMON_VALUE = 16
/** From this length on, a string that one value holds many times is worth looking for. */
const SHORTEST_REMEMBERED = 256

// What was learnt from one cache's values holds for all of them.
let commonValues: CommonStrings | undefined

function sight(text: string): string | undefined {
  commonValues ??= new CommonStrings(SIGHTINGS_OF_COMMON_VALUE)
  return commonValues.sight(text)
}

export function isCommonString(text: string): boolean {
  return sight(text) !== undefined
}

/** Sizes the strings inside one value, and finds each the equal string that had best take its place. */
export class InnerStrings {
  /** What the last string costs once it is replaced: nothing, if its replacement is shared. */
  lastBytes = 0
  private longStrings: Map<string, string> | undefined = undefined

  /** Gives `undefined` where the string is as good as any. With `mayCopy` false, it makes no new one. */
  replacementFor(text: string, mayCopy: boolean): string | undefined {
    const isLong = text.length >= SHORTEST_REMEMBERED
    const shared = isLong ? this.longStrings?.get(text) : sight(text)
    if (shared !== undefined) {
      this.lastBytes = 0
      return shared
    }
    const width = characterWidth(text)
    this.lastBytes = stringBytes(text.length, width)
    const copy = mayCopy && text.length >= SHORTEST_COMPOSITE ? copyString(text, width) : undefined
    // Equal strings are one only once the copy has taken their places.
    if (isLong && copy !== undefined) {
      this.longStrings ??= new Map()
      this.longStrings.set(text, copy)
    }
    return copy
  }
}
