import { describe, wrongType } from '../common/errors.js'
import type { CacheBuilder } from './builder.js'
import { checkMemoizeSettings, type Memoized, type MemoizeOptions, memoize } from './memoize.js'

/** Any list of parameters. */
// biome-ignore lint/suspicious/noExplicitAny: `unknown[]` would refuse a method that has typed parameters
type AnyArguments = any[]
type Method = (this: unknown, ...args: unknown[]) => unknown
type MemoizedMethod = Memoized<unknown, unknown[], unknown>
type MethodName = string | symbol

/**
 * The method decorator that `cached` returns. It works as a standard decorator and with
 * `experimentalDecorators`.
 */
export interface CachedDecorator {
  <This, Args extends unknown[], Result>(
    method: (this: This, ...args: Args) => Result,
    context: ClassMethodDecoratorContext<This, (this: This, ...args: Args) => Result>,
  ): (this: This, ...args: Args) => Result
  <Method extends (...args: AnyArguments) => unknown>(
    target: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): TypedPropertyDescriptor<Method>
}

/** The cached methods of each instance, prototype or class, by name: other decorators may wrap the functions. */
const cachedMethods = new WeakMap<object, Map<MethodName, (instance: unknown) => MemoizedMethod>>()

/**
 * A method decorator that does what `memoize` does. Each instance gets a cache of its own from `builder` on its
 * first call, and the cache is collected with the instance.
 *
 * @example
 * class Users {
 *   \@cached(Cache.builder().maxCapacity(1000).timeToLive('1m'))
 *   async find(id: string) { return this.db.user(id) }
 * }
 */
export function cached<V>(
  builder: CacheBuilder<unknown, V>,
  // biome-ignore lint/suspicious/noExplicitAny: the method, and so `this` in `key`, is not known yet
  options: MemoizeOptions<AnyArguments, any> = {},
): CachedDecorator {
  checkMemoizeSettings('cached', builder, options)
  const settled = builder.copy() as CacheBuilder<unknown, unknown>
  const { key } = options

  function decorate(first: unknown, second: unknown, descriptor?: PropertyDescriptor): unknown {
    const context = typeof second === 'object' ? (second as ClassMethodDecoratorContext) : undefined
    const name = context?.name ?? (second as MethodName)
    const method: Method | undefined = context === undefined ? descriptor?.value : first
    if (typeof method !== 'function' || (context !== undefined && context.kind !== 'method')) {
      throw new TypeError(`@cached is for methods, and ${describe(name ?? first)} is not one`)
    }
    const memoizedFor = perInstance(method, (self) =>
      memoize(method.bind(self) as Method, settled, { key: key?.bind(self) }),
    )
    const replacement = standInFor(method, function (...args) {
      return memoizedFor(this)(...args)
    })
    const register = (holder: object): void => {
      cachedMethods.set(holder, (cachedMethods.get(holder) ?? new Map()).set(name, memoizedFor))
    }
    if (context === undefined) {
      register(first as object)
      return { ...descriptor, value: replacement }
    }
    context.addInitializer(function () {
      register(this as object)
    })
    return replacement
  }
  return decorate as CachedDecorator
}

/**
 * Returns the memoized function behind one instance's `@cached` method, with its `invalidate` and `cache`.
 *
 * @param instance The object that has the method. For a static method, pass the class.
 * @throws A `TypeError` if the method is not decorated with `@cached`.
 * @example
 * memoizedOf(users, 'find').invalidate('ada')
 */
export function memoizedOf<Instance extends object, Name extends keyof Instance>(
  instance: Instance,
  name: Name,
): Instance[Name] extends (...args: infer Args) => infer Result ? Memoized<unknown, Args, Result> : never
/** Returns the memoized function behind a private or protected `@cached` method. */
export function memoizedOf(instance: object, name: string | symbol): Memoized<unknown, unknown[], unknown>
export function memoizedOf(instance: object, name: MethodName): unknown {
  for (
    let holder = instance;
    holder !== null && holder !== undefined;
    holder = Object.getPrototypeOf(holder)
  ) {
    const memoizedFor = cachedMethods.get(holder)?.get(name)
    if (memoizedFor !== undefined) return memoizedFor(instance)
  }
  throw wrongType("memoizedOf's second argument", name, 'the name of a method of the first that has @cached')
}

function perInstance(
  method: Method,
  create: (self: unknown) => MemoizedMethod,
): (self: unknown) => MemoizedMethod {
  const byInstance = new WeakMap<object, MemoizedMethod>()
  return (self) => {
    // Calls that have no instance, as when the method was passed to `map`, share one cache.
    const owner: object = Object(self ?? method)
    let memoized = byInstance.get(owner)
    if (memoized === undefined) {
      memoized = create(self)
      byInstance.set(owner, memoized)
    }
    return memoized
  }
}

interface MetadataApi {
  getOwnMetadataKeys?(target: object): unknown[]
  getOwnMetadata(key: unknown, target: object): unknown
  defineMetadata(key: unknown, value: unknown, target: object): void
}

/** Carries over what frameworks read from a method. NestJS keeps its routes and guards there, as metadata. */
function standInFor(method: Method, replacement: Method): Method {
  const metadata = Reflect as unknown as MetadataApi
  for (const key of metadata.getOwnMetadataKeys?.(method) ?? []) {
    metadata.defineMetadata(key, metadata.getOwnMetadata(key, method), replacement)
  }
  return Object.defineProperties(replacement, {
    name: { value: method.name },
    length: { value: method.length },
  })
}
