import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    // By default a core is left idle, which is half of a small machine.
    maxWorkers: '100%',
    // A compile in the background holds on to the objects that it has seen, which looks like a leak.
    execArgv: ['--expose-gc', '--no-concurrent-recompilation'],
    // Generous, so that a busy machine fails no test: none of them measures time.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Node itself loads the built package, as it does for users.
    server: { deps: { external: [/\/(build|dist)\//] } },
  },
})
