// Makes an OpenTelemetry span of each load, as a child of the span that was active when the load began.
import { tracingChannel } from 'node:diagnostics_channel'
import { context, SpanStatusCode } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { Cache } from 'cezve'

// A service has this part already, and gets its tracer from trace.getTracer().
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
const exporter = new InMemorySpanExporter()
const tracer = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).getTracer(
  'example',
)

const spans = new WeakMap()
tracingChannel('cezve:load').subscribe({
  start(load) {
    const attributes = { 'cache.keys': load.keys.length, 'cache.refresh': load.isRefresh }
    spans.set(load, tracer.startSpan(`load ${load.name}`, { attributes }))
  },
  error: (load) => spans.get(load)?.setStatus({ code: SpanStatusCode.ERROR, message: String(load.error) }),
  asyncEnd: (load) => spans.get(load)?.end(),
})

const users = Cache.builder().name('users').maxCapacity(1000).build()
async function queryUser(id) {
  if (id !== 'ada') throw new Error('no such user')
  return { id }
}

await tracer.startActiveSpan('request', async (request) => {
  await Promise.allSettled(['ada', 'ada', 'bob'].map((id) => users.getWith(id, queryUser)))
  request.end()
})

const finished = exporter.getFinishedSpans()
for (const { name, parentSpanContext, status } of finished) {
  const parent = finished.find((span) => span.spanContext().spanId === parentSpanContext?.spanId)
  console.log([name, parent && `in ${parent.name}`, status.message].filter(Boolean).join(', '))
}
