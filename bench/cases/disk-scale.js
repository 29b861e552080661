// A full cache of some number of entries: filling it, opening it, or one kind of operation on it.
import { join } from 'node:path'
import { DiskCache } from '../../dist/disk/index.js'
import { serveTurns } from '../lib/harness.js'

const OPERATIONS = 300

const [count, parent, operation] = process.argv.slice(2)
const start = performance.now()
const disk = await DiskCache.open(join(parent, count), { maxCapacity: Number(count) })
const openTime = performance.now() - start
const insert = (key) => disk.insert(key, key.padEnd(1000))

if (operation === 'fill') {
  for (let i = 0; i < count; i++) await insert(`key ${i}`)
  console.log(await disk.entryCount())
} else if (operation === 'open') {
  console.log(openTime)
} else {
  let inserted = 0
  const read = async () => {
    if (!(await disk.getBytes(`key ${Math.floor(Math.random() * count)}`)))
      throw new Error('An entry is missing')
  }
  serveTurns(OPERATIONS, async () => {
    for (let i = 0; i < OPERATIONS; i++)
      await (operation === 'read' ? read() : insert(`${process.pid} ${inserted++}`))
  })
}
