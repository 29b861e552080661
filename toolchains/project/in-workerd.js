import { Cache } from 'cezve'
import { portable } from './checks/portable.js'
import { report } from './checks/report.js'

const CALLERS = 4
const shared = Cache.builder().maxCapacity(10).timeToLive('1m').build()
let loads = 0

/** Ends only when all the requests have joined it. */
async function load() {
  loads++
  while (shared.stats().coalesced < CALLERS - 1) await new Promise((resolve) => setTimeout(resolve, 10))
  return loads
}

export default {
  async fetch({ url }) {
    return Response.json(await (url.endsWith('/join') ? shared.getWith('key', load) : report(portable)))
  },
}
