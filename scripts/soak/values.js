// Values that take more memory than their properties show. Each is made from a number.
const listOf = (length, make) => Array.from({ length }, (_, index) => make(index))
const linesOf = (id, count = 30) => listOf(count, (n) => ({ n, text: `line ${n} of ${id}` }))

export const tidyRow = (id) =>
  JSON.parse(`{"id":${id},"name":"customer ${id}","plan":"basic","score":${id}.5}`)

/** Shows its id, and hides `contents`. */
class Sealed {
  #contents

  constructor(id, contents) {
    this.id = id
    this.#contents = contents
  }

  get contents() {
    return this.#contents
  }
}

const settings = { columns: listOf(200, (n) => ({ name: `column ${n}`, width: n })) }

export const untidyValues = {
  'filtered-lists': (id) => ({
    id,
    ids: [id, id + 1, id + 2].filter(Boolean),
    roles: ['a', 'b'].filter(Boolean),
  }),
  'spread-rows': (id) => ({ ...tidyRow(id), cachedAt: id }),
  'assigned-columns'(id) {
    const row = {}
    for (let n = 0; n < 24; n++) row[`column_${n}`] = id + n
    return row
  },
  'private-fields': (id) => new Sealed(id, linesOf(id)),
  'private-buffers': (id) => new Sealed(id, new Uint8Array(4000)),
  'large-private-fields': (id) => new Sealed(id, new Array(25_000).fill(id)),
  closures(id) {
    const lines = linesOf(id, 10)
    return (n) => lines[n]
  },
  promises: (id) => Promise.resolve(linesOf(id, 10)),
  proxies: (id) => new Proxy({ id, lines: linesOf(id, 10) }, {}),
  'frozen-slices': (id) => Object.freeze({ id, title: `${id} ${'text '.repeat(400)}`.slice(0, 40) }),
  'frozen-rows': (id) =>
    Object.freeze({ id, plan: 'basic', role: 'administrator', status: 'active', country: 'Sweden' }),
  urls: (id) => new URL(`https://shop.example/items/${id}?colour=red&page=${id}`),
  headers: (id) => new Headers({ 'content-type': 'text/html', etag: `"${id}"`, age: `${id}` }),
  errors: (id) => new Error(`No customer has the id ${id}`),
  'regular-expressions': (id) => new RegExp(`^/items/${id}/[a-z]+$`),
  matches: (id) => /id=(\d+)/.exec(`${'x'.repeat(2000)} id=${id}`),
  'shared-settings': (id) => ({ id, lines: linesOf(id, 5), settings }),
}
