// Archives that real programs write must come out as GNU tar unpacks them.
import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { contentId, FolderCache, unpackTar } from 'cezve/disk'
import { describe, expect, test } from 'vitest'
import { failureOf, foldCase, newFolder } from './support.js'

const has = (program) => spawnSync(program, ['--help']).error === undefined
const hasGnuTar = process.platform === 'linux' && `${spawnSync('tar', ['--version']).stdout}`.includes('GNU')
const sh = (script, cwd) => execFileSync('sh', ['-ec', script], { cwd, stdio: 'pipe' })

const PLAIN = `
  mkdir -p s/lib s/Versions/A s/empty s/locked; cd s
  echo code > lib/libz.so.1.3; ln -s libz.so.1.3 lib/libz.so.1; ln -s libz.so.1 lib/libz.so
  ln -s A Versions/Current; echo x > Versions/A/bin; chmod 755 Versions/A/bin; ln -s Versions/Current/bin bin
  ln -s ../lib/../bin lib/up; ln -s absent dangling; ln -s loop loop; ln lib/libz.so.1.3 hard; ln -P bin hardlink
  echo é > 'é ü.txt'; echo b > 'back\\slash'; echo c > c:d; : > nothing; echo z > BZh9; echo r > locked/r; chmod 444 locked/r
  echo '{"name":"s","version":"1.0.0"}' > package.json`
const ODD = `
  long=$(printf 'n%.0s' $(seq 120)); mkdir -p $long/$long; echo deep > "$long/$long/a
b"; ln -s $long/$long far; echo old > $(printf 'caf\\351'); touch -d 1960-01-01 nothing
  for at in $(seq 1 30); do echo data | dd of=holes bs=16k seek=$at conv=notrunc; done; truncate -s 600k holes`

/** Every name with its kind, content, owner's rights and time. */
function contentsOf(folder) {
  const top = Buffer.from(`${folder}/`)
  const walk = (prefix) =>
    fs.readdirSync(Buffer.concat([top, prefix]), 'buffer').flatMap((own) => {
      const name = Buffer.concat([prefix, own])
      const path = Buffer.concat([top, name])
      const stats = fs.lstatSync(path)
      const label = name.toString('latin1')
      if (stats.isDirectory()) return [`${label}/`, ...walk(Buffer.concat([name, Buffer.from('/')]))]
      if (stats.isSymbolicLink()) return `${label} -> ${fs.readlinkSync(path)}`
      const time = Math.max(Math.round(stats.mtimeMs / 10_000), 0)
      return `${label} ${contentId(fs.readFileSync(path))} ${stats.mode & 0o700} ${stats.nlink} ${time}`
    })
  return walk(Buffer.alloc(0)).sort()
}

async function unpack(place, options) {
  const folders = await FolderCache.open(join(place, 'cache'), { validation: 'content' })
  const folder = await folders.getOrFetch('key', unpackTar(join(place, 'a'), options))
  folder.release()
  return folder.path
}

describe.skipIf(!hasGnuTar)('with GNU tar on Linux', () => {
  for (const [script, tree = ODD, strip = 0] of [
    ['tar -cf ../a --format=v7 .', ''],
    ['tar -czf ../a --format=ustar .', ''],
    ['tar -czf - . | cat > ../a'],
    ['tar -cSf ../a --format=gnu -V label .'],
    ['tar -cSf ../a --format=oldgnu -b 1 .'],
    ['tar -cSf ../a --format=pax --sparse-version=0.0 .'],
    ['tar -cSf ../a --format=pax --sparse-version=0.1 .'],
    ['tar -cSf ../a --format=pax --xattrs -C .. s', ODD, 1],
    ['tar -cf ../a -g ../state .'],
    ['tar -cf ../a BZh9 hard hard lib lib; echo new > BZh9; tar -rf ../a BZh9', ''],
    ['tar -cf ../a Versions/A Versions/Current Versions/Current/bin --hard-dereference', ''],
    ['tar -cf ../a -T /dev/null', ''],
    ['tar -cf ../t .; (head -c 5000 ../t | gzip; tail -c +5001 ../t | gzip) > ../a', ''],
    [`python3 -c "import tarfile; t = tarfile.open('../a', 'w|gz'); t.add('.', ''); t.close()"`, ''],
    ['bsdtar -czf ../a .'],
    ['bsdtar -czf - . | cat > ../a'],
    ['bsdtar -czf - -b 1000 . | cat > ../a', ''],
    ['bsdtar -cf - --format=gnutar . | cat > ../a'],
    [
      'git init -q; git add .; git -c user.name=a -c user.email=a@example.com commit -qm a; git archive --format=tgz --prefix=p/ HEAD > ../a',
      ODD,
      1,
    ],
    ['npm pack --silent --offline --ignore-scripts --cache ../npm; mv s-1.0.0.tgz ../a', '', 1],
  ]) {
    const [program] = script.split(' ')
    test.skipIf(!has(program))(`${script} (needs ${program})`, async () => {
      const place = newFolder()
      sh(
        `${PLAIN}\n${tree}\n${script}\nmkdir ../gnu; tar -xf ../a -C ../gnu --strip-components=${strip}`,
        place,
      )
      expect(contentsOf(await unpack(place, { strip }))).toEqual(contentsOf(join(place, 'gnu')))
    })
  }

  for (const program of ['zip', 'xz', 'bzip2', 'zstd']) {
    test.skipIf(!has(program))(`the refusal names ${program} (needs it)`, async () => {
      const place = newFolder()
      sh(`echo x > x; tar -cf - x | ${program} > a`, place)
      const message = expect.stringMatching(`it is (a|compressed with) ${program}`)
      expect(await failureOf(unpack(place))).toMatchObject({ code: 'CEZVE_BAD_ARCHIVE', message })
    })
  }

  test('a private folder that comes after its files is private', async () => {
    const place = newFolder()
    sh('mkdir -m 700 keys; echo x > keys/x; find keys -depth | tar -cf a --no-recursion -T -', place)
    expect(fs.statSync(join(await unpack(place), 'keys')).mode & 0o777).toBe(0o700)
  })

  test('where case is folded, no link is made through another', async () => {
    const place = newFolder()
    sh('mkdir outside d D; ln -s . here; ln -s x D/link; tar -cf a here d D; rmdir d', place)
    sh('ln -s HERE/HERE/HERE/HERE/../../../../outside d; tar -rf a d', place)
    foldCase(join(place, 'cache'))
    const symlink = fs.symlinkSync.getMockImplementation()
    fs.symlinkSync.mockImplementation((target, ...rest) => symlink(`${target}`.toLowerCase(), ...rest))
    expect([(await failureOf(unpack(place))).code, fs.readdirSync(join(place, 'outside'))]).toEqual([
      'CEZVE_BAD_ARCHIVE',
      [],
    ])
  })

  test('the holes of a sparse file count towards the size', async () => {
    const place = newFolder()
    sh('truncate -s 2G holes; tar -cSf a holes', place)
    expect((await failureOf(unpack(place))).code).toBe('CEZVE_TOO_LARGE')
  })

  test.each([
    ['echo 1 > README; echo 2 > readme; tar -cf a README readme', 'ignores case'],
    ['ln -s . here; ln -s HERE/.. out; tar -cf a here out', 'leads out'],
    ['ln -s .. OUT; mkdir out; echo x > out/x; tar -cf a OUT out/x', 'leads out'],
  ])('where case is folded, this is refused: %s', async (script, reason) => {
    const place = newFolder()
    sh(script, place)
    foldCase(join(place, 'cache'))
    await expect(unpack(place)).rejects.toThrow(reason)
    expect(fs.readdirSync(join(place, 'cache/cezve-v1/folders'))).toEqual([])
  })
})
