// Prints the milliseconds to read a trace, those to replay it, and the process's peak bytes.
import { createReadStream } from 'node:fs'
import { readTrace } from '../../build/simulator/read-trace.js'
import { simulate } from '../../build/simulator/simulate.js'

const start = performance.now()
const { trace } = await readTrace(createReadStream(process.argv[2]))
const read = performance.now()
await simulate(trace, { policies: ['tinyLfu', 'lru', 'optimal'], capacities: [50_000], jobs: 1 })
console.log(JSON.stringify([read - start, performance.now() - read, process.resourceUsage().maxRSS * 1024]))
