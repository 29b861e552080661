// Uses a cache in a process that has been made to look like another machine.

import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { DiskCache, ensureDownloads, FolderCache } from 'cezve/disk'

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

  async foldersAndDownloads() {
    const [disk, folders] = [await DiskCache.open(folder), await FolderCache.open(folder)]
    const server = createServer((request, response) => response.end(request.url)).listen(0, '127.0.0.1')
    await once(server, 'listening')
    const keys = Array.from({ length: 70 }, (_, at) => `${at}`)
    const fill = (path) => fs.promises.writeFile(`${path}/file`, 'x')
    const use = async (key) => (await folders.getOrFetch(key, fill, { validation: 'content' })).release()
    const download = (key) =>
      ensureDownloads(disk, { key: `http://127.0.0.1:${server.address().port}/${key}` }, { retries: 0 })
    for (const work of [use, use, download]) await Promise.all(keys.map(work))
    console.log(`${(await folders.list()).length + (await disk.entryCount())}`)
    server.close()
  },

  /** More fills than may run at once, each of which needs another. */
  async nestedFills() {
    const folders = await FolderCache.open(folder)
    const { setTimeout } = globalThis
    globalThis.setTimeout = (callback, delay) => setTimeout(callback, Math.min(delay, 20))
    const use = async (key, fill) => (await folders.getOrFetch(key, fill)).release()
    await Promise.all([...'abcde'].map((key) => use(key, () => use(`inner ${key}`, () => {}))))
    console.log(`${(await folders.list()).length}`)
  },
}

await roles[role]()
