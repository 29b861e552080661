// Draws docs/headline.svg from the tables in docs/benchmarks.md, so that each figure is written down once.
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const WIDTH = 860
const TOP = 62
const ROW = 24
const OURS = '#0072b2'
const OTHERS = '#9aa5ad'

/** The first table under a heading, as rows of cells, its header first. */
function tableUnder(markdown, heading) {
  const [table] = /^\|.*\n(?:\|.*\n)+/m.exec(markdown.slice(markdown.indexOf(`\n## ${heading}\n`)))
  const [header, _rule, ...rows] = table.trim().split('\n')
  return [header, ...rows].map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  )
}

function text(x, y, content, attributes = '') {
  return `<text x="${x}" y="${y}" ${attributes}>${content}</text>`
}

/** Bars that start at `left`, the longest `length` long, and a dashed line at `mark`. */
function panel({ title, subtitle, titleLeft, left, length, bars, mark }) {
  const scale = length / Math.max(...bars.map(({ value }) => value))
  const parts = [
    text(titleLeft, 24, title, 'font-size="15" font-weight="bold"'),
    text(titleLeft, 43, subtitle, 'fill="#555"'),
  ]
  for (const [row, { name, value, label, colour }] of bars.entries()) {
    const y = TOP + row * ROW
    const width = Math.round(value * scale)
    parts.push(
      text(left - 8, y + 13, name, 'text-anchor="end"'),
      `<rect x="${left}" y="${y}" width="${width}" height="17" fill="${colour}"/>`,
      text(left + 6, y + 13, label, 'fill="#fff" font-weight="bold"'),
    )
  }
  if (mark !== undefined) {
    const x = Math.round(left + mark * scale)
    parts.push(`<path d="M${x} ${TOP - 6}v${bars.length * ROW + 4}" stroke="#222" stroke-dasharray="3 3"/>`)
  }
  return parts
}

export function drawHeadline(markdown) {
  const hitRatios = tableUnder(markdown, 'Hit ratio')
  const hitBars = hitRatios[0].slice(2).map((name, at) => {
    const mean = hitRatios.at(-1)[at + 2]
    return { name, value: Number(mean), label: `${mean}%`, colour: name === 'cezve' ? OURS : OTHERS }
  })
  const speedBars = tableUnder(markdown, 'Speed')
    .slice(1)
    .map((row) => {
      const label = row.find((cell) => /^[\d.]+x$/.test(cell))
      const value = Number.parseFloat(label)
      return { name: row[0], value, label, colour: value < 1 ? '#d55e00' : OURS }
    })
  const height = TOP + speedBars.length * ROW + 12
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    '<title>Hit ratio and speed of cezve beside other caches</title>',
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    ...panel({
      title: 'Hit ratio',
      subtitle: `mean of ${hitRatios.length - 2} public cases`,
      titleLeft: 16,
      left: 80,
      length: 250,
      bars: hitBars.sort((a, b) => b.value - a.value),
    }),
    ...panel({
      title: 'Read-through speed',
      subtitle: 'over the fastest npm LRU of each workload (dashed)',
      titleLeft: 400,
      left: 570,
      length: 270,
      bars: speedBars,
      mark: 1,
    }),
    '</svg>\n',
  ].join('\n')
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const markdown = readFileSync(new URL('../docs/benchmarks.md', import.meta.url), 'utf8')
  writeFileSync(new URL('../docs/headline.svg', import.meta.url), drawHeadline(markdown))
}
