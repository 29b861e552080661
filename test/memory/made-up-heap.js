import { Correction } from '../../build/memory/correction/correction.js'
import { Corrections } from '../../build/memory/correction/corrections.js'
import { seededRandom } from '../support/helpers.js'

export const MIB = 2 ** 20
const STEP = 500
const SLOT_BYTES = 50

/**
 * Plays a program to the decisions, on a heap that is collected about as V8 would: whenever it has grown to
 * four times what was live. Each of `caches` gives, for a write's number, that value's `seen` and `hidden`
 * bytes and its `doubt`. `rest` gives the bytes that the program holds by then, and `garbage` is what each
 * write leaves in the old part of the heap. With none, evicted values die young too. Marking takes up to
 * `markingWrites`, and some of what dies in that time still counts as live.
 */
export function play(program) {
  const { caches, rest = () => 0, garbage = 530, limit = 48 * MIB } = program
  const { leastWrites = 0, markingWrites = 0, seed = 1 } = program
  const random = seededRandom(seed)
  const corrections = new Corrections(5 * MIB)
  const states = caches.map((valueAt) => ({
    ...valueAt(0),
    valueAt,
    correction: new Correction(),
    entries: 0,
    evicted: 0,
    peak: 0,
  }))
  const bytesOf = ({ entries, seen, hidden }) => entries * (SLOT_BYTES + seen + hidden)
  const liveAt = (writes) => states.reduce((sum, state) => sum + bytesOf(state), 5 * MIB + rest(writes))
  let [oldBytes, nextMajor, writesAtMajor] = [5 * MIB, (12 + 16 * random()) * MIB, 0]

  for (let writes = STEP; writes < leastWrites || states.some(isUnsettled); writes += STEP) {
    oldBytes += STEP * garbage + Math.max(rest(writes) - rest(writes - STEP), 0)
    for (const state of states) {
      const before = bytesOf(state)
      write(state, writes, limit)
      state.peak = Math.max(state.peak, bytesOf(state) / limit)
      oldBytes += garbage > 0 ? STEP * (state.seen + state.hidden) : Math.max(bytesOf(state) - before, 0)
    }
    if (oldBytes > nextMajor) {
      oldBytes = liveAt(writes) + (2 * random() - 0.5) * MIB
      const marked = markingWrites && Math.floor(markingWrites * random())
      const readings = states.map(({ correction, entries, evicted, seen, hidden, doubt }) => {
        const floating = Math.min(marked, evicted)
        if (floating > 0) oldBytes += floating * (seen + hidden + garbage) * (0.2 + random())
        const bytes = { payloadBytes: entries * seen, knownBytes: entries * (seen + SLOT_BYTES) }
        return [correction, { ...bytes, entries, floating, doubt, limit, writes: writes - writesAtMajor }]
      })
      corrections.onMajor(oldBytes, new Map(readings))
      nextMajor = oldBytes * (2.8 + 1.2 * random())
      writesAtMajor = writes
    } else if (writes % 10_000 === 0) {
      const heap = { oldBytes, youngBytes: random() * MIB, externalBytes: 2 * MIB }
      for (const { correction, entries } of states) corrections.onScavenge(correction, heap, entries, writes)
    }
  }
  return states.map((state) => ({
    share: bytesOf(state) / limit,
    peak: state.peak,
    hiddenBytes: state.correction.hiddenBytes,
  }))
}

const isUnsettled = ({ entries, evicted }) => evicted <= 8 * Math.max(entries, 1000)

function write(state, writes, limit) {
  const value = state.valueAt(writes)
  const { hiddenBytes, mostEntries } = state.correction
  const share = Math.min((2 * STEP) / (state.entries + STEP), 1)
  for (const part of ['seen', 'hidden', 'doubt']) state[part] += (value[part] - state[part]) * share
  const fitting = Math.min(Math.floor(limit / (SLOT_BYTES + state.seen + hiddenBytes)), mostEntries)
  const entries = Math.max(Math.min(state.entries + STEP, fitting), state.entries - 32 * STEP)
  state.evicted += state.entries + STEP - entries
  state.entries = entries
}
