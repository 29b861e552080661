import { execFileSync } from 'node:child_process'
import { Cache } from 'cezve'
import { poolLoader } from 'cezve/threads'
import { Piscina } from 'piscina'
import { expect, onTestFinished, test } from 'vitest'
import { range } from '../support/helpers.js'
import { small, until } from './support/threads.js'

const tasks = new URL('support/tasks.js', import.meta.url)

function start(options) {
  const loader = poolLoader(tasks, { maxThreads: 1, ...options })
  onTestFinished(() => loader.close())
  return loader
}

test.each([
  ['Cache', () => Cache.builder().build()],
  ['SharedCache', () => small().build()],
])('%s loads once, on another thread, and hears of failures', async (_name, build) => {
  const cache = build()
  const loader = start()
  const calls = range(5).map(() => cache.getWith('k', loader))
  expect(loader.pending).toBe(1)
  for (const { key, threadId } of await Promise.all(calls)) expect([key, threadId > 0]).toEqual(['k', true])
  await expect(cache.tryGetWith('bad', loader)).rejects.toThrow('no such key')
  expect(loader.pending).toBe(0)
})

test('a full queue refuses, and aborts free both the queue and a busy thread', async () => {
  const cache = small().build()
  const loader = start({ maxQueue: 1, workerData: cache.handle })
  const [running, queued] = range(2).map(() => new AbortController())
  const first = cache.getWith('endless', loader, { signal: running.signal }).catch((error) => error)
  await until(() => cache.containsKey('started'))
  const second = loader('second', { signal: queued.signal }).catch((error) => error)
  await expect(cache.getWith('third', loader)).rejects.toMatchObject({
    code: 'CEZVE_QUEUE_FULL',
    message: expect.stringContaining('maxQueue (1)'),
  })
  queued.abort('left the queue')
  expect(await second).toBe('left the queue')
  const third = cache.getWith('third', loader)
  running.abort('left')
  expect([await first, (await third).key]).toEqual(['left', 'third'])
})

test('a missing module, a key that cannot be cloned and a thread that exits each reject their own load', async () => {
  const missing = poolLoader(new URL('missing.js', tasks))
  await expect(missing('k')).rejects.toThrow(/missing\.js/)
  await missing.close()
  const loader = start()
  const results = await Promise.allSettled([() => {}, 'exit', 'k'].map((key) => loader(key)))
  expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected', 'fulfilled'])
})

test('an idle pool keeps no process alive', () => {
  const program = `require('cezve/threads').poolLoader('${tasks}', { exportName: 'upper' })('a').then((value) => {
    console.log(value)
    setTimeout(() => console.log('still running'), 8000).unref()
  })`
  expect(execFileSync(process.execPath, ['-e', program], { encoding: 'utf8' })).toBe('A\n')
})

test('close finishes what is pending, and leaves a pool that was handed in running', async () => {
  const pool = new Piscina({ filename: tasks.href, minThreads: 0, maxThreads: 1 })
  onTestFinished(() => pool.destroy())
  for (const loader of [poolLoader(pool, { exportName: 'upper' }), start({ exportName: 'upper' })]) {
    const pending = loader('a')
    await loader.close()
    expect(await pending).toBe('A')
    await expect(loader('b')).rejects.toThrow(/closed/)
  }
  expect(await pool.run('c', { name: 'upper' })).toBe('C')
})

test('disposing of a loader closes it', async () => {
  const loader = start()
  await loader[Symbol.asyncDispose]()
  await expect(loader('a')).rejects.toThrow(/closed/)
})

test.each([
  ['./tasks.js', {}, /file URL or absolute path.*"\.\/tasks.js"/],
  [tasks, { maxQueue: -1 }, /maxQueue must be a whole number, 0 or more, but got -1/],
  [tasks, { maxThreads: 0 }, /maxThreads/],
  [tasks, { queue: 1 }, /"queue"/],
])('bad input %#', (source, options, message) => {
  expect(() => poolLoader(source, options)).toThrow(message)
})
