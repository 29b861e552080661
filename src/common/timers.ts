import { ifSupported } from './runtime.js'
import { emptyContext } from './waiting/async-context.js'

/** `setTimeout` fires at once when it is given more than this. */
export const LONGEST_TIMEOUT = 2 ** 31 - 1

/**
 * Sets a timer that keeps neither the process nor the caller's async context alive. If a test has stubbed
 * `setTimeout` to call back at once, the timer never fires: its callback would most likely set it again.
 */
export function setBackgroundTimeout(callback: () => void, delay: number): NodeJS.Timeout {
  let isSet = false
  const fire = (): unknown => isSet && callback()
  const set = (): NodeJS.Timeout => setTimeout(fire, Math.min(delay, LONGEST_TIMEOUT))
  // workerd has no timers outside a request.
  const timer = ifSupported(() => emptyContext.runInAsyncScope(set)) as NodeJS.Timeout
  isSet = true
  // Browsers and some fake timers give a number, and stubs may give nothing.
  timer?.unref?.()
  return timer
}

/** Sets a timer of any length, and returns the function that cancels it. It never fires before that. */
export function setLongTimeout(callback: () => void, delay: number): () => void {
  let timer: NodeJS.Timeout
  const wait = (remaining: number): void => {
    let isSet = false
    const fire = (): void => {
      if (isSet && remaining > LONGEST_TIMEOUT) wait(remaining - LONGEST_TIMEOUT)
      else if (isSet) callback()
    }
    timer = setTimeout(fire, Math.min(remaining, LONGEST_TIMEOUT))
    isSet = true
  }
  wait(delay)
  return () => clearTimeout(timer)
}
