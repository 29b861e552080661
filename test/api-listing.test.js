import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { listApi } from '../scripts/api/listing.js'

const POT = `
/** A pot. */
export declare class Pot {
  /** Heats it. */
  heat(options: Heat): void;
  /** Pours it. */
  pour(): void;
}
/** How to heat. */
interface Heat {
  /** In degrees. */
  to: number;
}
export {};`

/** The listing of a package that exports `Pot` from a file with these declarations. */
function listingOf(declarations, { file = 'pot', code = 'export class Pot {}' } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'cezve-api-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const exports = { '.': { types: './dist/index.d.ts', default: './dist/index.js' } }
  mkdirSync(join(folder, 'dist'))
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name: 'pots', type: 'module', exports }))
  writeFileSync(join(folder, 'dist/index.js'), code)
  writeFileSync(join(folder, 'dist/index.d.ts'), `export { Pot } from './${file}.js';`)
  writeFileSync(join(folder, `dist/${file}.d.ts`), declarations)
  return listApi(folder)
}

test('the listing changes with a type that is only reachable, and with a value that is gone', async () => {
  const { text, undocumented } = await listingOf(POT)
  expect(undocumented).toEqual([])
  expect(text).toContain('export class Pot {\n  heat(options: Heat): void;\n  pour(): void;\n}')
  expect(text).toContain('interface Heat {\n  to: number;\n}')
  expect((await listingOf(POT.replace('to: number', 'to?: number'))).text).toContain('to?: number')
  expect((await listingOf(POT, { code: '' })).text).toContain('export type { Pot };')
})

test('comments, private members, order, file names and internals leave it as it is', async () => {
  const changed = `
    export declare function internal(): void;
    /** Other words. */
    export declare class Pot {
      #private;
      private lid;
      /** Other words. */ pour(): void;
      /** Other words. */ heat({ to }: import('./other.js').Heat): void;
    }
    /** Other words. */
    export interface Heat { /** Other words. */ to: number; }`
  expect(await listingOf(changed, { file: 'other' })).toEqual(await listingOf(POT))
})

test('what has no TSDoc is named', async () => {
  const { undocumented } = await listingOf(POT.replace(/\/\*\* (A pot|In degrees)\. \*\//g, '/** */'))
  expect(undocumented).toEqual(['src/pot.ts: Heat.to', 'src/pot.ts: Pot'])
})
