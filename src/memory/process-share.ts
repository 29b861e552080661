import { wrongType } from '../common/errors.js'
import { builtin, hostProcess, ifSupported } from '../common/runtime.js'
import { parseSize } from '../common/size.js'

const PERCENTAGE = /^\s*(\d{1,3}(?:\.\d{0,20})?|\.\d{1,20})\s*%\s*$/

/** As `parseSize`, and also takes a share of what the process may use, such as `"25%"`. */
export function parseMemorySize(option: string, size: unknown): number {
  if (typeof size !== 'string' || !size.includes('%')) return parseSize(option, size)
  const percent = Number(PERCENTAGE.exec(size)?.[1])
  if (!(percent <= 100)) throw wrongType(option, size, 'a size, or a share from "0%" to "100%"')
  const heapLimit = ifSupported(() => builtin('node:v8')?.getHeapStatistics().heap_size_limit)
  if (!heapLimit) {
    throw wrongType(option, size, 'a size such as "256 MiB", as this runtime does not tell its memory limit')
  }
  // Outside a container this is 0, undefined or 2^64, depending on the version of Node.
  const containerLimit = ifSupported(() => hostProcess?.constrainedMemory?.()) || heapLimit
  return Math.floor((Math.min(heapLimit, containerLimit) * percent) / 100)
}
