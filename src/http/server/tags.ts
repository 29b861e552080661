import { wrongNumber, wrongType } from '../../common/errors.js'
import { parseHttpUrl } from '../client/request.js'
import type { Fields } from '../headers/fields.js'
import type { RequestView } from '../matching/view.js'

/** With 16 variants a key, this stays within the tags that one entry can have. */
const MOST_TAGS = 60

function pathTag(path: string, query: string): string {
  return `path ${path}?${query}`
}

function urlTag(host: string, path: string, query: string): string {
  return `site ${host.replace(/:(?:80|443)$/, '')} ${path}?${query}`
}

export function tagsOfRequest({ host, path, query }: RequestView): string[] {
  return [pathTag(path, query), urlTag(host, path, query)]
}

/** The tag to invalidate, and the one by which changes to that URL are put in order. */
export interface InvalidationTarget {
  readonly tag: string
  readonly turn: string
}

export function targetOfUrl(url: string | URL): InvalidationTarget {
  const text = String(url)
  const isPath = text.startsWith('/')
  const parsed = parseHttpUrl(isPath ? `http://host${text}` : text)
  if (parsed === undefined)
    throw wrongType('url', url, 'an absolute HTTP(S) URL, or a path that starts with "/"')
  // Requests are tagged as they were sent, so text that could have been sent as it is must not be normalised.
  const sent = /^(?:https?:\/\/[^/?#]*)?(\/[!-"$->@-~]*)(?:\?([!-"$-~]*))?$/i.exec(text)
  const [path, query] = sent ? [sent[1], sent[2] ?? ''] : [parsed.pathname, parsed.search.slice(1)]
  const turn = pathTag(path, query)
  return { turn, tag: isPath ? turn : urlTag(parsed.host, path, query) }
}

/** What a successful unsafe request may have changed, on its own host (RFC 9111, 4.4). */
export function targetsOfChange(request: RequestView, response: Fields): InvalidationTarget[] {
  const [turn, tag] = tagsOfRequest(request)
  const base = parseHttpUrl(`http://${request.host}${request.path}`)
  const others = [response.location, response['content-location']].flatMap((reference) => {
    const url = reference ? parseHttpUrl(reference, base) : undefined
    return url !== undefined && url.host === base?.host ? targetOfUrl(url) : []
  })
  return [{ turn, tag }, ...others]
}

export function userTag(tag: unknown): string {
  if (typeof tag !== 'string') throw wrongType('a tag', tag, 'a string')
  return `tag ${tag}`
}

export function userTags(tags: unknown): string[] {
  if (!Array.isArray(tags)) throw wrongType('tags', tags, 'an array of strings, or a function that gives one')
  if (tags.length > MOST_TAGS)
    throw wrongNumber("the number of a response's tags", tags.length, `at most ${MOST_TAGS}`)
  return tags.map(userTag)
}
