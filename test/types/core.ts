import {
  Cache,
  type CacheStats,
  cached,
  type Entry,
  type LoadContext,
  type Loader,
  lru,
  memoize,
  memoizedOf,
  type RemovalCause,
} from 'cezve'
import { expectTypeOf } from 'vitest'

interface User {
  name: string
}
const user: User = { name: 'a' }

const cache = Cache.builder<string, User>()
  .maxCapacity(10)
  .evictionPolicy(lru())
  .weigher((key, value) => key.length + value.name.length)
  .expireAfter({ create: () => '1m', read: (_key, _value, remaining) => remaining })
  .evictionListener((_key, _value, cause) => expectTypeOf(cause).toEqualTypeOf<RemovalCause>())
  .onError((_error, { key }) => expectTypeOf(key).toEqualTypeOf<string | undefined>())
  .build()

expectTypeOf(cache.get('a')).toEqualTypeOf<User | undefined>()
expectTypeOf(cache.getWith('a', (_key, { signal }) => ({ name: `${signal.aborted}` }))).toEqualTypeOf<
  Promise<User>
>()
expectTypeOf(cache.optionallyGetWith('a', async () => undefined)).toEqualTypeOf<Promise<User | undefined>>()
expectTypeOf(cache.getWithSync('a', () => user)).toEqualTypeOf<User>()
expectTypeOf(cache.getAllWith(['a'], (keys) => new Map(keys.map((key) => [key, user])))).toEqualTypeOf<
  Promise<Map<string, User>>
>()
expectTypeOf(cache.entry('a').orInsert(user)).toEqualTypeOf<Entry<string, User>>()
expectTypeOf([...cache]).toEqualTypeOf<[string, User][]>()
expectTypeOf(cache.asMap()).toEqualTypeOf<Map<string, User>>()
expectTypeOf(cache.stats()).toEqualTypeOf<CacheStats>()
expectTypeOf(cache).toExtend<Disposable>()

const result = await cache
  .entry('a')
  .andComputeWith(async (old) => (old ? { op: 'remove' } : { op: 'put', value: user }))
if (result.status !== 'stillNone') expectTypeOf(result.entry.value).toEqualTypeOf<User>()

// @ts-expect-error The key is a string.
cache.get(1)
// @ts-expect-error Only optionallyGetWith takes a loader that may give nothing.
cache.getWith('a', async () => undefined)
// @ts-expect-error The loader must be synchronous.
cache.getWithSync('a', async () => user)
// @ts-expect-error A put needs a value.
cache.entry('a').andComputeWith(() => ({ op: 'put' }))
// @ts-expect-error An insert takes no signal.
cache.insert('a', user, { signal: AbortSignal.abort() })
// @ts-expect-error keyBy gives a primitive.
Cache.builder<User, User>().keyBy((key) => key)
// @ts-expect-error Caches come from the builder.
new Cache()

const findUser = memoize(async (_id: number, _deep?: boolean) => user, Cache.builder().maxCapacity(10))
expectTypeOf(findUser(1)).toEqualTypeOf<Promise<User>>()
expectTypeOf(findUser.cache.get(1)).toEqualTypeOf<User | undefined>()
const weighed = Cache.builder<unknown, string>().weigher((_key, text) => text.length)
expectTypeOf(memoize((id: number) => `${id}`, weighed, { key: (id) => id % 10 })(1)).toEqualTypeOf<string>()
// @ts-expect-error The arguments are the function's.
findUser('1')
// @ts-expect-error The builder's values are not the function's results.
memoize((id: number) => id, weighed)

cache.getWith('a', (_key, { previous }) => expectTypeOf(previous).toEqualTypeOf<User | undefined>() && user)
cache.getAllWith(['a'], (_keys, { previous }) => previous ?? new Map())
// A loader that does not name the previous value's type fits every cache that takes its values.
const loadAdmin: Loader<string, User & { isAdmin: true }> = () => ({ ...user, isAdmin: true })
cache.optionallyGetWith('a', loadAdmin)
cache.getWith('a', (_key: string, _context: LoadContext) => user)
loadAdmin('a', { signal: AbortSignal.abort() })

export class Users {
  @cached(Cache.builder().maxCapacity(10), { key: (id: number) => id })
  async find(_id: number): Promise<User> {
    return user
  }

  forget(id: number): void {
    memoizedOf(this, 'find').invalidate(id)
  }
}
expectTypeOf(memoizedOf(new Users(), 'find').cache.get(1)).toEqualTypeOf<User | undefined>()
// @ts-expect-error The arguments are the method's.
memoizedOf(new Users(), 'find').invalidate('1')
