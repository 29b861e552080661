import { createReadStream, createWriteStream } from 'node:fs'
import { Cache } from 'cezve'
import { type Codec, readSnapshot, writeSnapshot } from 'cezve/snapshot'

const cache = Cache.builder<string, URL>().build()
declare const urls: Codec<URL>
declare const numbers: Codec<number>

writeSnapshot(cache, createWriteStream('file'), { codec: urls, onError: (_, { key }) => key?.length })
readSnapshot(cache, createReadStream('file')).then(({ restored }) => restored satisfies number)
// @ts-expect-error The codec is for other values.
writeSnapshot(cache, createWriteStream('file'), { codec: numbers })
// @ts-expect-error A path is no stream.
readSnapshot(cache, 'file')
