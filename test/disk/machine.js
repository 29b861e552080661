// Uses a cache in a process that has been made to look like another machine.
import fs from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { DiskCache } from 'cezve/disk'

const [role, folder] = process.argv.slice(2)

const roles = {
  async plain() {
    const disk = await DiskCache.open(folder)
    const entry = await disk.getWith('key', () => 'value')
    const locking = disk.withLock(() => 'locked', { signal: AbortSignal.timeout(50) })
    console.log(await entry.text(), await locking.catch((error) => error.name))
  },

  alpine() {
    const { existsSync } = fs
    fs.existsSync = (path) => path === '/etc/alpine-release' || existsSync(path)
    return roles.plain()
  },

  async brokenAddon() {
    process.dlopen = () => {
      throw new Error('wrong ELF class')
    }
    await DiskCache.open(folder).catch((error) => console.log(error.code, error.message))
  },

  /** No stream gets past its first chunk until all have started, so none may wait for another's descriptor. */
  async crowd() {
    const disk = await DiskCache.open(folder)
    const bytes = Buffer.alloc(140_000, 'abc')
    const keys = Array.from({ length: 100 }, (_, at) => `${at}`)
    const all = (work) => Promise.all(keys.map(work))
    await all((key) => disk.insert(key, bytes))
    let started = 0
    let open
    const gate = new Promise((resolve) => (open = resolve))
    async function* gated(chunks) {
      for await (const chunk of chunks) {
        yield chunk
        if (++started === keys.length) open()
        await gate
      }
    }
    const copies = await all((key) =>
      disk.getWith(`copy ${key}`, async () => gated((await disk.get(key)).stream())),
    )
    const reads = await Promise.all([
      all((key) => disk.getBytes(key)),
      all((key) => disk.getBytes(`copy ${key}`)),
      all((key) => buffer(copies[key].stream())),
      all((key) => copies[key].bytes()),
    ])
    console.log(`${reads.flat().filter((read) => read.equals(bytes)).length}`)
  },
}

await roles[role]()
