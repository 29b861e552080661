/*
 * The published rules of seven policies for entries of one size, on plain arrays with the oldest first.
 * Each takes a capacity, and gives a function that takes a key and tells whether it hit.
 */

function take(list, key) {
  const at = list.indexOf(key)
  if (at >= 0) list.splice(at, 1)
  return at >= 0
}

export function arc(c) {
  const [t1, t2, b1, b2] = [[], [], [], []]
  let p = 0
  const replace = (wasInB2) => {
    if (t1.length > 0 && (t1.length > p || (wasInB2 && t1.length === p))) b1.push(t1.shift())
    else b2.push(t2.shift())
  }
  return (key) => {
    const isHit = take(t1, key) || take(t2, key)
    const total = t1.length + t2.length + b1.length + b2.length
    if (b1.includes(key)) {
      p = Math.min(p + Math.max(b2.length / b1.length, 1), c)
      replace(false)
      take(b1, key)
    } else if (b2.includes(key)) {
      p = Math.max(p - Math.max(b1.length / b2.length, 1), 0)
      replace(true)
      take(b2, key)
    } else if (!isHit) {
      if (t1.length === c) t1.shift()
      else if (total >= c) {
        if (t1.length + b1.length === c) b1.shift()
        else if (total === 2 * c) b2.shift()
        replace(false)
      }
      t1.push(key)
      return false
    }
    t2.push(key)
    return isHit
  }
}

export function car(c) {
  const [t1, t2, b1, b2] = [[], [], [], []]
  const marked = new Set()
  let p = 0
  const replace = () => {
    for (;;) {
      const [clock, ghosts] = t1.length >= Math.max(1, p) ? [t1, b1] : [t2, b2]
      const head = clock.shift()
      if (!marked.delete(head)) return ghosts.push(head)
      t2.push(head)
    }
  }
  return (key) => {
    if (t1.includes(key) || t2.includes(key)) return Boolean(marked.add(key))
    const isGhost = b1.includes(key) || b2.includes(key)
    if (t1.length + t2.length === c) {
      replace()
      if (!isGhost && t1.length + b1.length === c) b1.shift()
      else if (!isGhost && t1.length + t2.length + b1.length + b2.length === 2 * c) b2.shift()
    }
    if (b1.includes(key)) p = Math.min(p + Math.max(1, b2.length / b1.length), c)
    if (b2.includes(key)) p = Math.max(p - Math.max(1, b1.length / b2.length), 0)
    if (take(b1, key) || take(b2, key)) t2.push(key)
    else t1.push(key)
    return false
  }
}

export function twoQueue(c) {
  const [a1in, a1out, am] = [[], [], []]
  return (key) => {
    if (a1in.includes(key)) return true
    if (take(am, key)) return Boolean(am.push(key))
    const queue = take(a1out, key) ? am : a1in
    if (a1in.length + am.length === c) {
      if (a1in.length <= c / 4) am.shift()
      else if (a1out.push(a1in.shift()) > c / 2) a1out.shift()
    }
    queue.push(key)
    return false
  }
}

export function s3Fifo(c) {
  const [small, main, ghosts] = [[], [], []]
  const reads = new Map()
  return (key) => {
    if (reads.has(key)) return Boolean(reads.set(key, Math.min(reads.get(key) + 1, 3)))
    const queue = take(ghosts, key) ? main : small
    if (small.length >= c * 0.1) {
      while (reads.size === c && small.length > 0) {
        const oldest = small.shift()
        if (reads.get(oldest) > 0) {
          reads.set(oldest, 0)
          main.push(oldest)
        } else {
          reads.delete(oldest)
          if (ghosts.push(oldest) > c * 0.9) ghosts.shift()
        }
      }
    }
    while (reads.size === c) {
      const oldest = main.shift()
      if (reads.get(oldest) === 0) reads.delete(oldest)
      else {
        reads.set(oldest, reads.get(oldest) - 1)
        main.push(oldest)
      }
    }
    reads.set(key, 0)
    queue.push(key)
    return false
  }
}

export function sieve(c) {
  const queue = []
  const visited = new Set()
  let hand = 0
  return (key) => {
    if (queue.includes(key)) return Boolean(visited.add(key))
    if (queue.length === c) {
      while (visited.delete(queue[hand])) hand = (hand + 1) % c
      queue.splice(hand, 1)
      if (hand === queue.length) hand = 0
    }
    queue.push(key)
    return false
  }
}

/** With K = 2, and every history retained. */
export function lruK(c) {
  const held = []
  const uses = new Map()
  let time = 0
  const secondLast = (key) => uses.get(key).at(-2) ?? 0
  return (key) => {
    const isHit = take(held, key)
    if (held.length === c) {
      take(
        held,
        held.reduce((victim, other) => (secondLast(other) < secondLast(victim) ? other : victim)),
      )
    }
    uses.set(key, [...(uses.get(key) ?? []).slice(-1), ++time])
    held.push(key)
    return isHit
  }
}

/** The form with three queues. Stamps give the order of the ring; the hot hand has ended the tests behind it. */
export function clockPro(c) {
  const [hot, cold, ghosts] = [[], [], []]
  let time = 0
  let hotHand = 1
  let coldGain = 0
  let hasFilled = false
  const mostHot = () => c * 0.99 - coldGain
  const adapt = (gain) => {
    coldGain = Math.min(Math.max(coldGain + gain, 0), c * 0.98)
  }
  const toHead = (list, page) => list.push({ key: page.key, stamp: ++time, isRead: false })
  const endTests = () => {
    while (ghosts.length > 0 && (ghosts[0].stamp < hotHand || ghosts.length > c)) adapt(-1, ghosts.shift())
  }
  const runHotHand = () => {
    while (hot[0].isRead) toHead(hot, hot.shift())
    const demoted = hot.shift()
    hotHand = (hot[0] ?? demoted).stamp
    cold.push({ key: demoted.key, stamp: undefined, isRead: false })
    endTests()
  }
  const coolDown = () => {
    while (hot.length > mostHot()) runHotHand()
  }
  const evict = () => {
    hasFilled = true
    for (;;) {
      coolDown()
      if (cold.length === 0) runHotHand()
      const page = cold.shift()
      const isOnTest = page.stamp >= hotHand
      if (page.stamp !== undefined && (page.isRead || !isOnTest)) adapt(page.isRead ? 1 : -1)
      if (!page.isRead) return isOnTest && endTests(ghosts.push(page))
      toHead(isOnTest ? hot : cold, page)
    }
  }
  return (key) => {
    const isIt = (page) => page.key === key
    const held = hot.find(isIt) ?? cold.find(isIt)
    if (held) return Object.assign(held, { isRead: true }).isRead
    const isReturning = take(ghosts, ghosts.find(isIt))
    if (isReturning) adapt(1)
    if (hot.length + cold.length === c) evict()
    toHead(isReturning || (!hasFilled && hot.length + 1 <= mostHot()) ? hot : cold, { key })
    coolDown()
    return false
  }
}
