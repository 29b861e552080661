// cezve/metrics: shows any cache's statistics to Prometheus or OpenTelemetry.
// It may import the core.
export { exportToOpenTelemetry, type OpenTelemetryMeter } from './open-telemetry.js'
export { exportToPrometheus, type PrometheusRegistry } from './prometheus.js'
export type { MetricsOptions, MetricsSource } from './source.js'
