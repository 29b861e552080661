import { Cache, memoize } from 'cezve'

function keyOf(args) {
  const probe = memoize(() => true, Cache.builder())
  probe(...args)
  return [...probe.cache.keys()][0]
}

const pair = ['a', 'b']
const withObject = [{}, 'b']

/** The lists of arguments that a memoized function is called with, by the key that it makes of them. */
export const LISTS = new Map([pair, withObject].map((args) => [keyOf(args), args]))
/** No snapshot can hold this one. */
export const LOCAL_KEY = keyOf(withObject)

export const KEYS = [
  0,
  1,
  2,
  -7.5,
  'a',
  'b',
  'c',
  '1',
  'a key of middling length',
  'long key '.repeat(30),
  true,
  null,
  ...LISTS.keys(),
]
