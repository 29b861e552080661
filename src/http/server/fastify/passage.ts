import type { IncomingMessage, OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Answer } from '../../cache/answer.js'
import type { Fill } from '../../cache/fill.js'
import { ALL_ENCODINGS, decodeBody } from '../../compression/encoders.js'
import { compressResponse } from '../../compression/middleware.js'
import { opaqueTag } from '../../headers/conditions.js'
import { editedLines, editsBetween, type Lines, linesOf } from '../../headers/edits.js'
import { type Fields, splitList } from '../../headers/fields.js'
import { joinChunks } from '../../storage/record.js'
import type { Eventually, Source, StoredResponse } from '../../storage/shelf.js'
import type { Framework, Watched } from '../node/exchange.js'
import { type Outlet, override } from '../node/response.js'
import { send } from '../node/send.js'
import type { Visit } from '../visit.js'
import { payloadOf, release, tap } from './payloads.js'

// onSend hooks work for one request: they write its cookies, its id, its `private`. So a miss notes what the route
// gave them, and a hit gives them the same. If they leave the payload alone, the stored body goes out under their
// headers, already compressed. Otherwise their result does.

export interface RawRequest {
  readonly raw: IncomingMessage
}

export interface Reply {
  readonly raw: ServerResponse
  statusCode: number
  getHeaders(): OutgoingHttpHeaders
  header(name: string, value: unknown): unknown
  removeHeader(name: string): unknown
  hijack(): unknown
  send(): unknown
}

type Done = (error: null, payload: unknown) => void
type SendHook = (request: unknown, reply: Reply, payload: unknown, done: Done) => void

interface RouteContext {
  onSend: SendHook[] | null
}

/** What the route gave to the hooks on a miss. */
interface Recording {
  readonly source: Omit<Source, 'isRewritten'>
  readonly chunks: Uint8Array[]
  readonly fill: Fill
  /** Not if a hook threw, or left part of a stream unread that the next request's hooks may want. */
  isUsable(): boolean
}

/** They describe the stored bytes, or the part of them that is sent. */
const OF_STORED_BODY = ['content-length', 'content-encoding', 'content-range', 'etag', 'date']

const passages = new WeakMap<Reply, Passage>()
let contextKey: symbol | undefined

/** Fastify's private record of a request's route, or `undefined` if this version keeps its hooks elsewhere. */
export function contextOf(request: RawRequest): RouteContext | undefined {
  if (contextKey === undefined || !(contextKey in request)) {
    contextKey = Object.getOwnPropertySymbols(request).find((key) => key.description === 'fastify.context')
  }
  const context: RouteContext | undefined = contextKey && Reflect.get(request, contextKey)
  return context?.onSend === null || Array.isArray(context?.onSend) ? context : undefined
}

/** One reply's way through Fastify. */
export class Passage implements Framework {
  beforeHooks: ((payload: unknown) => unknown) | undefined = undefined
  /** Tells whether it has sent the response itself. */
  afterHooks: ((payload: unknown) => boolean) | undefined = undefined
  private watched: Recording | undefined = undefined

  constructor(
    private readonly request: RawRequest,
    private readonly reply: Reply,
    private readonly next: () => void,
  ) {}

  headers(): OutgoingHttpHeaders {
    return this.reply.getHeaders()
  }

  restore(before: Lines): void {
    for (const name in this.headers()) this.reply.removeHeader(name)
    this.setHeaders(before)
  }

  watch(visit: Visit, before: Lines): void {
    const { reply } = this
    const { fill } = visit
    if (!this.enterHooks()) return
    this.afterHooks = undefined
    this.beforeHooks = (given) => {
      // The hooks run again if one of them throws. That error is this request's, and not the route's.
      let hasThrown = false
      this.beforeHooks = (error) => {
        hasThrown = true
        return error
      }
      const source = visit.stored?.replay?.source
      const stale = source && reply.statusCode >= 500 ? visit.fallbackFor(reply.statusCode) : undefined
      if (source !== undefined && stale !== undefined) {
        release(given)
        this.restore(before)
        this.failUnlessHooksEnd()
        return this.prepare(visit, stale, source)
      }
      if (fill === undefined || fill.isFinished) return given
      const chunks: Uint8Array[] = []
      let room = visit.route.cache.limits.maxBodySize
      const { payload, isWhole, ...shape } = tap(given, (bytes) => {
        room -= bytes?.length ?? 0
        if (bytes === undefined || room < 0) fill.finish('passed')
        else if (!fill.isFinished) chunks.push(Buffer.from(bytes))
      })
      const edits = editsBetween(before, linesOf(this.headers()))
      this.watched = {
        source: { ...shape, status: reply.statusCode, edits },
        chunks,
        isUsable: () => isWhole() && !hasThrown,
        fill,
      }
      return payload
    }
  }

  sourceOf(status: number, body: Uint8Array, encoding: string | undefined): Eventually<Watched | undefined> {
    if (this.watched === undefined) return undefined
    const { source, chunks, isUsable, fill } = this.watched
    if (!isUsable()) fill.finish('passed')
    const payload = joinChunks(chunks)
    const isSame = (bytes: Uint8Array): boolean => Buffer.compare(bytes, payload) === 0
    const isKept = status === (source.init?.status ?? source.status)
    const result = (isEqual: boolean): Watched => ({
      source: { ...source, isRewritten: !(isKept && isEqual) },
      payload: isSame(body) ? undefined : payload,
    })
    if (encoding === undefined || isSame(body)) return result(isSame(body))
    return decodeBody(body, encoding)
      .then(isSame, () => false)
      .then(result)
  }

  send(visit: Visit, answer: Answer): void {
    const { reply } = this
    const stored = visit.stored as StoredResponse
    const source = stored.replay?.source
    if (source !== undefined && this.enterHooks()) {
      const payload = this.prepare(visit, answer, source)
      this.beforeHooks = () => {
        // If a hook fails, the error's payload comes this way too.
        this.beforeHooks = undefined
        return payload
      }
      // With no payload, Fastify serializes nothing.
      reply.send()
      return
    }
    send(reply.raw, reply.raw as unknown as Outlet, answer, stored.replay, this.headers())
    if (visit.fill === undefined) reply.hijack()
  }

  /** Puts the reply in the state in which the route left it, and gives the payload for the hooks. */
  private prepare(visit: Visit, answer: Answer, source: Source): unknown {
    const stored = visit.stored as StoredResponse
    const { reply } = this
    const { raw } = this.request
    const { cache, compression } = visit.route
    const earlier = this.headers()
    const lines = editedLines(source.edits, earlier)
    for (const name of source.edits.removed ?? []) reply.removeHeader(name)
    this.setHeaders(lines)
    for (const name of ['age', cache.statusHeader])
      if (name && answer.headers[name]) reply.header(name, answer.headers[name])
    reply.statusCode = source.status

    const payload = payloadOf(source, stored.payload ?? stored.body)
    const accepted = raw.headers['accept-encoding']
    const encoding =
      stored.payload && ALL_ENCODINGS.find((name) => name === stored.reuse.saved.headers['content-encoding'])
    // No hook need compress what is stored compressed, and that would hide what the other hooks did.
    const isHidden = encoding !== undefined && accepted !== undefined
    if (isHidden) raw.headers['accept-encoding'] = 'identity'
    this.afterHooks = (result) => {
      this.afterHooks = undefined
      if (isHidden) raw.headers['accept-encoding'] = accepted
      const isUntouched = result === payload && reply.statusCode === source.status
      if (!visit.hasFallenBack && this.missesHandler(stored, source, isUntouched)) {
        return this.runHandler(visit, earlier)
      }
      if (encoding !== undefined && answer.headers.vary)
        reply.header('vary', unite(this.headers().vary, answer.headers.vary))
      const fits =
        (isUntouched && source.kind !== 'response') ||
        (answer.status === 304 && reply.statusCode === source.status)
      if (fits && !this.hasOtherTag(stored)) return this.sendStored(visit, answer, stored)
      if (stored.statusText !== '' && raw.httpVersionMajor !== 2) reply.raw.statusMessage = stored.statusText
      const settings = compression ?? (encoding && { encodings: [encoding], threshold: 0, levels: {} })
      if (settings !== undefined) compressResponse(raw, reply.raw, settings)
      return false
    }
    return payload
  }

  /** Whether the hooks gave this request an ETag of its own, about which the stored one says nothing. */
  private hasOtherTag({ reuse }: StoredResponse): boolean {
    const { etag } = this.headers()
    return etag !== undefined && opaqueTag(String(etag)) !== opaqueTag(reuse.saved.headers.etag ?? '')
  }

  /** If a hook throws while an error is being sent, Fastify writes its message under the status that it finds. */
  private failUnlessHooksEnd(): void {
    const { raw } = this.reply
    const writeHead = (raw as unknown as Outlet).writeHead.bind(raw)
    override(raw, {
      writeHead: (status: number, reason: unknown, headers: unknown) =>
        writeHead(this.afterHooks === undefined ? status : 500, reason, headers),
    })
  }

  /** Whether the hooks failed, or did less than on the miss. They may need what the handler leaves on the request. */
  private missesHandler({ replay }: StoredResponse, source: Source, isUntouched: boolean): boolean {
    if (this.reply.statusCode !== source.status) return this.reply.statusCode >= 500
    // Fastify applies a Response's head after the hooks.
    if (source.kind === 'response') return isUntouched && source.isRewritten
    const current = this.headers()
    const isLacking = (name: string): boolean =>
      !current[name] && !!replay?.edits.set[name] && name !== 'vary' && !OF_STORED_BODY.includes(name)
    return (isUntouched && source.isRewritten) || Object.keys(replay?.edits.set ?? {}).some(isLacking)
  }

  private runHandler(visit: Visit, earlier: OutgoingHttpHeaders): true {
    visit.fill?.finish('failed')
    // A hook writes a cookie only once.
    this.restore(linesOf({ ...earlier, 'set-cookie': this.headers()['set-cookie'] }))
    this.reply.statusCode = 200
    const { compression } = visit.route
    if (compression !== undefined) compressResponse(this.request.raw, this.reply.raw, compression)
    this.next()
    return true
  }

  /** Sends the stored body under the headers that the hooks have left. */
  private sendStored(visit: Visit, answer: Answer, { replay, payload }: StoredResponse): true {
    const { raw } = this.reply
    const headers: Fields = {}
    for (const name of OF_STORED_BODY)
      if (answer.headers[name] !== undefined) headers[name] = answer.headers[name]
    // Compression drops some, such as Accept-Ranges.
    const dropped =
      payload && Object.keys(replay?.source?.edits.set ?? {}).filter((name) => !(name in answer.headers))
    const sent = replay && { ...replay, edits: { ...replay.edits, removed: dropped } }
    try {
      send(raw, raw as unknown as Outlet, { ...answer, headers }, sent, this.headers())
    } catch (error) {
      visit.route.cache.report(error, 'store')
      raw.destroy()
    }
    return true
  }

  private setHeaders(lines: Readonly<Lines>): void {
    // Hooks append to an array in place.
    for (const [name, value] of Object.entries(lines))
      this.reply.header(name, Array.isArray(value) ? [...value] : value)
  }

  /**
   * Puts a hook before and after the route's own, and tells whether it has any. Fastify offers no way to come
   * before the hooks of a plugin that was registered earlier, so this goes to the route's list itself.
   */
  private enterHooks(): boolean {
    const context = contextOf(this.request)
    if (!context?.onSend) return false
    if (context.onSend[0] !== firstHook) context.onSend = [firstHook, ...context.onSend, lastHook]
    passages.set(this.reply, this)
    return true
  }
}

function unite(own: OutgoingHttpHeader | undefined, stored: string): string {
  if (own === undefined || own === stored) return stored
  return [...new Set([...splitList(String(own)), ...splitList(stored)])].join(', ')
}

const firstHook: SendHook = (_, reply, payload, done) => {
  const change = passages.get(reply)?.beforeHooks
  done(null, change === undefined ? payload : change(payload))
}

const lastHook: SendHook = (_, reply, payload, done) => {
  if (!passages.get(reply)?.afterHooks?.(payload)) done(null, payload)
}
