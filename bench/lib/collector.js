import { PerformanceObserver } from 'node:perf_hooks'
import { setTimeout as delay } from 'node:timers/promises'

/** Notes the collector's pauses from now on. `stop` gives a function for the milliseconds paused between two times. */
export function watchCollector() {
  const pauses = []
  const observer = new PerformanceObserver((list) => pauses.push(...list.getEntries()))
  observer.observe({ entryTypes: ['gc'] })
  return {
    async stop() {
      // The observer hears of pauses a little later.
      await delay(100)
      observer.disconnect()
      return (start, end) =>
        pauses
          .filter(({ startTime }) => startTime >= start && startTime < end)
          .reduce((sum, { duration }) => sum + duration, 0)
    },
  }
}
