import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    execArgv: ['--expose-gc'],
    // Generous, so that a busy machine fails no test: none of them measures time.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Node itself loads the built package, as it does for users.
    server: { deps: { external: [/\/(build|dist)\//] } },
  },
})
