// Estimating objects of about 1 KB as a cache with a memory bound does, or writing them as JSON.
import { Estimate } from '../../build/memory/estimator.js'
import { serveTurns } from '../lib/harness.js'
import { order } from '../lib/shapes.js'

const OBJECTS = 2000
const PASSES = 5

const contenders = {
  'estimate alone': (value) => new Estimate(false).add(value, Infinity).bytes,
  'estimate and compact strings': (value) => new Estimate(true).add(value, Infinity).bytes,
  'JSON.stringify': (value) => JSON.stringify(value).length,
}
const sizeOf = contenders[process.argv[2]]
const values = Array.from({ length: OBJECTS }, (_, id) => JSON.parse(JSON.stringify(order(id))))

serveTurns(OBJECTS * PASSES, () => {
  for (let pass = 0; pass < PASSES; pass++) {
    for (const value of values) if (sizeOf(value) < 900) throw new Error('The object is too small')
  }
})
