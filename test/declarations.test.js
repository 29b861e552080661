import { spawnSync } from 'node:child_process'
import { expect, test } from 'vitest'

// `tsc --init` writes `"types": []`. Without a reference to Node's types, `Buffer` would silently be `any` there.
test.each(['snapshot', 'threads', 'disk', 'tiers', 'redis', 'http'])(
  "the declarations of cezve/%s load Node's types by themselves",
  (layer) => {
    const flags = ['--ignoreConfig', '--noEmit', '--strict', '--module', 'nodenext', '--listFilesOnly']
    const command = ['node_modules/typescript/bin/tsc', ...flags, `dist/${layer}/index.d.ts`]
    const { stdout } = spawnSync(process.execPath, command, { encoding: 'utf8' })
    expect(stdout).toContain('@types/node/buffer.d.ts')
  },
)
