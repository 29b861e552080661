import type { INestApplication } from '@nestjs/common'
import { Test } from '@nestjs/testing'
import { AppModule, responses, Users } from './app'

let app: INestApplication

beforeEach(async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile()
  app = await module.createNestApplication().init()
}, 60_000)

afterEach(async () => {
  jest.useRealTimers()
  await app.close()
})

test("Nest's CacheModule keeps responses in a cezve cache", async () => {
  await app.listen(0, '127.0.0.1')
  const ask = async () => (await fetch(`${await app.getUrl()}/users/ada`)).json()
  expect([await ask(), await ask()]).toEqual([{ name: 'ada 1' }, { name: 'ada 1' }])
  expect(responses.stats().hits).toBe(1)
}, 60_000)

test("an injected cache shares loads, and follows Jest's fake timers", async () => {
  jest.useFakeTimers()
  const users = app.get(Users)
  await Promise.all([users.find('ada'), users.find('ada')])
  expect(users.queries).toBe(1)
  jest.advanceTimersByTime(60_000)
  expect(await users.find('ada')).toEqual({ name: 'ada 2' })
})

test('@cached works on a provider', async () => {
  const users = app.get(Users)
  expect([await users.count('a'), await users.count('a'), await users.count('b')]).toEqual([1, 1, 2])
})
