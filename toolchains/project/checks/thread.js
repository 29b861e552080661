import { SharedCache } from 'cezve/threads'
import { workerData } from 'piscina'

export default function load(field) {
  const cache = SharedCache.attach(workerData)
  cache.insert('copy', cache.get('ada'))
  return cache.get('ada')[field]
}
