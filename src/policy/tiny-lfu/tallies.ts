/** The numbers that W-TinyLFU changes as it runs. A `SharedCache` keeps them in shared memory. */
export class Tallies {
  /** The weight that the window may hold. */
  windowSize = 0
  /** Uses that the sketch has counted; it is halved with them. */
  uses = 0
  /** Sampled keys that came back soon after their rejection, less what promotions have cancelled. */
  returns = 0
  /** 1 if a rejected key has come back since an entry on probation was last read. */
  isProbationIdle = 0
  warmLosers = 0
  /** The hash of the victim that last turned a candidate away, and the sum of its frequency over its wins. */
  winner = 0
  winnings = 0
}
