// The other side of the tests that need a second process or thread.
import { once } from 'node:events'
import fs, { appendFileSync, writeFileSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import { parentPort } from 'node:worker_threads'
import { DiskCache, FolderCache } from 'cezve/disk'

const [role, folder, argument, extension] = process.argv.slice(2)
const tell = (message) => (parentPort ? parentPort.postMessage(message) : process.send(message))

function tellAndWait(message) {
  tell(message)
  return once(parentPort ?? process, 'message')
}

const roles = {
  async halfWrite() {
    const disk = await DiskCache.open(folder)
    async function* chunks() {
      yield Buffer.alloc(100_000)
      await tellAndWait('half written')
    }
    await disk.insert('key', chunks())
  },

  /** Each value is one character repeated, which its metadata names. */
  async churn() {
    const disk = await DiskCache.open(folder, { maxSize: 8000 })
    for (let step = Number(argument); step < 200_000; step++) {
      const character = String.fromCharCode(97 + (step % 26))
      const fileName = step % 3 === 0 ? 'value.txt' : undefined
      await disk.insert(`key ${step % 11}`, character.repeat(1000), { metadata: character, fileName })
      if (step % 7 === 0) await disk.remove(`key ${step % 5}`)
      if (step === Number(argument) + 50) tell('running')
    }
  },

  /** Copies the folder before each change to it: every state that a kill could leave. */
  async steps() {
    const disk = await DiskCache.open(folder)
    await disk.insert('other', 'fine')
    await disk.insert('key', 'old', { fileName: extension && `old.${extension}`, group: 'old' })
    let copies = 0
    let isCopying = false
    for (const name of ['renameSync', 'unlinkSync', 'linkSync', 'rmdirSync', 'writeSync']) {
      const change = fs[name]
      fs[name] = (...args) => {
        if (!isCopying) {
          isCopying = true
          fs.cpSync(folder, join(argument, `${copies++}`), { recursive: true })
          isCopying = false
        }
        return change(...args)
      }
    }
    syncBuiltinESMExports()
    await disk.insert('key', 'new', { fileName: extension && `new.${extension}`, group: 'new' })
    await disk.remove('key')
    tell('done')
  },

  async load() {
    const disk = await DiskCache.open(folder)
    await tellAndWait('ready')
    const load = () => {
      appendFileSync(join(folder, 'loads'), 'x')
      return new Promise((resolve) => setTimeout(resolve, 50, 'loaded'))
    }
    const entries = await Promise.all(Array.from({ length: 20 }, () => disk.getWith('key', load)))
    tell([...new Set(await Promise.all(entries.map((entry) => entry.text())))])
  },

  async slowLoad() {
    const disk = await DiskCache.open(folder)
    const entry = await disk.getWith('key', () => tellAndWait('loading').then(() => 'slow'))
    tell(await entry.text())
  },

  async lock() {
    await (await DiskCache.open(folder)).withLock(() => tellAndWait('locked'))
  },

  async overflow() {
    const disk = await DiskCache.open(folder)
    const codes = []
    await disk.insert('key', Buffer.alloc(1_000_000)).catch((error) => codes.push(error.code))
    for (let step = 0; step < 1000 && codes.length < 2; step++) {
      await disk.insert(`filler ${step}`, `${step}`).catch((error) => codes.push(error.code))
    }
    for (let step = 0; step < 10; step++) await disk.get(`filler ${step % 2}`)
    console.log(JSON.stringify([codes, `${await disk.getBytes('key')}`, await disk.remove('filler 0')]))
  },

  async fill() {
    const folders = await FolderCache.open(folder)
    await tellAndWait('ready')
    const { path } = await folders.getOrFetch('key', async (target) => {
      appendFileSync(join(folder, 'fills'), 'x')
      await new Promise((resolve) => setTimeout(resolve, 50))
      writeFileSync(join(target, 'file'), 'filled')
    })
    tell(path)
  },

  async halfFill() {
    await (await FolderCache.open(folder)).getOrFetch('key', (target) => {
      writeFileSync(join(target, 'half'), 'half')
      return tellAndWait(target)
    })
  },

  async useFolder() {
    await tellAndWait((await (await FolderCache.open(folder)).get('key')).path)
  },

  async layersAsNobody() {
    // Loads the locks while the package can still be read, then gives up root's right to write anywhere.
    await DiskCache.open(argument)
    if (process.getuid() === 0) process.setuid(65534)
    const folders = await FolderCache.open(folder)
    tell([folders.layers[0].readOnly, (await folders.get('key')).size])
  },
}

await roles[role]()
