const bounded = (builder, entries) => builder.maxCapacity(entries)
const named = (n) => [`user:${n}`, `name ${n}`]
const record = (n) => ({ id: n, name: `name ${n}` })
const small = (entry, configure = bounded) => ({ entries: 1_000_000, entry, configure })
const large = (value) => ({ entries: 8, entry: (n) => [n, value(n)], configure: bounded })

export const smallEntries = {
  numbers: small((n) => [n, n]),
  strings: small(named),
  'objects with a lifetime': small(
    (n) => [`user:${n}`, record(n)],
    (builder, entries) => bounded(builder, entries).timeToLive('1h'),
  ),
  'strings under maxMemory': small(named, (builder) => builder.maxMemory('1 GiB')),
}

export const snapshotShapes = {
  ...smallEntries,
  'Buffers of 16 MiB': large((n) => Buffer.alloc(2 ** 24, n)),
  'strings of 16 MiB': large((n) => Buffer.alloc(2 ** 24, `${n}`).toString()),
  'arrays of 50,000 objects': large(() => Array.from({ length: 50_000 }, (_, n) => record(n))),
}
