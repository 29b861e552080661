// Compiled with and without `experimentalDecorators` by decorator.test.js, which then runs it.
import assert from 'node:assert/strict'
import { Cache, cached, memoizedOf } from 'cezve'

const builder = Cache.builder().maxCapacity(2)
let runs = 0

class Shop {
  constructor(readonly id: string) {}

  @cached(builder)
  price(sku: number, currency = 'EUR'): string {
    runs++
    return `${this.id}/${sku}/${currency}`
  }

  @cached(builder, {
    key(order: { id: number }) {
      return `${this.id}:${order.id}`
    },
  })
  async total(order: { id: number }): Promise<string> {
    runs++
    if (order.id < 0) throw new Error('no such order')
    return `${this.id}/${order.id}`
  }

  @cached(Cache.builder<unknown, number>().weigher((_key, value) => value))
  static double(n: number): number {
    runs++
    return 2 * n
  }
}

class Outlet extends Shop {
  @cached(builder)
  override price(sku: number): string {
    return `half of ${super.price(sku)}`
  }
}

// The decorators keep the settings that they were given.
builder.maxCapacity(0)

const [north, south] = [new Shop('north'), Object.freeze(new Shop('south'))]
assert.deepEqual(
  [north.price(7), south.price(7), north.price(7), north.price(7, 'USD'), runs],
  ['north/7/EUR', 'south/7/EUR', 'north/7/EUR', 'north/7/USD', 3],
)
assert.deepEqual([Shop.prototype.price.name, Shop.prototype.price.length], ['price', 1])

memoizedOf(north, 'price').invalidate(7)
assert.deepEqual([south.price(7), runs, north.price(7), runs], ['south/7/EUR', 3, 'north/7/EUR', 4])
assert.equal(memoizedOf(north, 'price').cache.policy().maxCapacity, 2)

runs = 0
const totals: string[] = await Promise.all([
  north.total({ id: 1 }),
  north.total({ id: 1 }),
  south.total({ id: 1 }),
])
assert.deepEqual([totals, runs], [['north/1', 'north/1', 'south/1'], 2])
await assert.rejects(north.total({ id: -1 }), /no such order/)
memoizedOf(north, 'total').invalidate({ id: 1 })
assert.ok(memoizedOf(north, 'total').cache.isEmpty())

runs = 0
const { double } = Shop
assert.deepEqual([Shop.double(2), Shop.double(2), double(3), double(3), runs], [4, 4, 6, 6, 2])
assert.equal(memoizedOf(Shop, 'double').cache.weightedSize(), 4)

const outlet = new Outlet('east')
assert.equal(outlet.price(1), 'half of east/1/EUR')
assert.deepEqual([...memoizedOf(outlet, 'price').cache.values()], ['half of east/1/EUR'])
assert.equal(await memoizedOf(outlet, 'total')({ id: 2 }), 'east/2')

assert.throws(() => memoizedOf(north, 'id'), /has @cached, but got "id"/)
assert.throws(() => {
  class Wrong {
    // @ts-expect-error Only a method can be cached.
    @cached(builder)
    get size(): number {
      return 1
    }
  }
  return Wrong
}, /@cached is for methods, and "size" is not one/)

function useAndDrop(): WeakRef<Shop> {
  const shop = new Shop('gone')
  shop.price(1)
  return new WeakRef(shop)
}
const dropped = useAndDrop()
await new Promise((resolve) => setImmediate(resolve))
globalThis.gc?.()
assert.equal(dropped.deref(), undefined)

console.log('done')
