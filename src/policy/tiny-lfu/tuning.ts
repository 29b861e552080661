// The numbers that W-TinyLFU goes by, in a Cache and in a SharedCache alike.

/** The counts are halved after this many uses for each entry, as in the TinyLFU paper. */
export const USES_PER_ENTRY = 10
/** Of the main space. */
export const PROTECTED_SHARE = 0.8
/**
 * A window this small shows that recency says little, and a candidate then has to lead by two. In a
 * loop it leads by one only because its turn came first, and its victim is just about to be read.
 */
export const STRICT_WINDOW_SHARE = 0.02
/** Bounds the work of one eviction when nearly every entry has been read. */
export const MOST_SECOND_CHANCES = 128
// Collisions can inflate a victim's count so that nobody gets past it, so a few warm losers get in anyway.
export const WARM_FREQUENCY = 6
export const WARM_LOSERS_PER_ADMISSION = 128

// The window, as window-sizer.ts explains it.

export const FIRST_SHARE = 0.01
/** Nearly LRU, for traffic where nothing else works; the rest is there to notice when that changes. */
export const LARGEST_SHARE = 0.98
/** The share of the entries whose rejection or eviction is recent. Further back, a loop would look like recency. */
export const RECENT_SHARE = 1 / 16
/** How many times its own weight each mistake moves the window by. */
export const STEP = 2
export const LEAP_SHARE = 1 / 4
/** How many returns of rejected keys one entry that is read on probation outweighs. */
export const RETURNS_PER_PROMOTION = 8
/** Returns for each entry that set off a leap. One round of a loop brings at most one. */
export const RETURNS_TO_LEAP = 3
/** Fewer sampled returns than this could be chance. */
export const FEWEST_RETURNS_TO_LEAP = 12

/** One key in sixteen, as `RECENT_SHARE`, by bits that no table's place depends on. */
export function isSampled(hash: number): boolean {
  return hash >>> 28 === 0
}
