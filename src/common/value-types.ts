import { builtin } from './runtime.js'

type Types = typeof import('node:util').types

/** The tags behind those of Node's checks that are not named after their tag, as `isMap` is. */
const TAGS: Record<string, RegExp> = {
  isAnyArrayBuffer: /^(Shared)?ArrayBuffer$/,
  isBoxedPrimitive: /^(BigInt|Boolean|Number|String|Symbol)$/,
  isModuleNamespaceObject: /^Module$/,
  isNativeError: /^Error$/,
  isTypedArray: /.Array$/,
}

/** Node's `util.types`. Without it, objects are told apart by their tags, and a proxy passes for its target. */
export const types: Types = builtin('node:util')?.types ?? new Proxy<Types>({} as Types, { get: checkByTag })

function checkByTag(known: object, name: string): (value: unknown) => boolean {
  const checks = known as Record<string, (value: unknown) => boolean>
  if (checks[name] === undefined) {
    const tag = TAGS[name] ?? new RegExp(`^${name.slice('is'.length)}$`)
    checks[name] = (value) =>
      typeof value === 'object' &&
      tag.test(Object.prototype.toString.call(value).slice('[object '.length, -1))
  }
  return checks[name]
}
