import { parseArgs } from 'node:util'
import { parsePositiveDuration } from '../../build/common/duration.js'
import { parseSize } from '../../build/common/size.js'
import { contenders } from './contenders.js'
import { scenarios } from './scenarios.js'

const FLAGS = {
  scenario: ['http', Object.keys(scenarios).join(', ')],
  contender: ['max-memory', Object.keys(contenders).join(', ')],
  limit: ['32 MiB', 'the bound on memory'],
  turnovers: ['2', 'each of the two load phases fills the cache, then replaces its entries this many times'],
  duration: [undefined, 'the length of each load phase, in place of turnovers'],
  steps: [undefined, 'inserts or other steps in each load phase, in place of turnovers'],
  'value-size': ['10', "each value's size"],
  batch: ['1', 'inserts for each HTTP request'],
  out: ['out', 'the folder for the CSV file and the chart'],
}

const USAGE = [
  'Usage: npm run soak -- [FLAG...]',
  ...Object.entries(FLAGS).map(
    ([name, [value, meaning]]) => `  --${name.padEnd(11)} ${meaning}${value ? ` (default: ${value})` : ''}`,
  ),
].join('\n')

function count(name, text) {
  if (/^[1-9]\d*$/.test(text)) return Number(text)
  throw new Error(`--${name} must be a whole number, 1 or more, but got "${text}"`)
}

function choice(name, text, choices) {
  if (Object.hasOwn(choices, text)) return text
  throw new Error(`--${name} must be one of ${Object.keys(choices).join(', ')}, but got "${text}"`)
}

function parse() {
  const options = Object.fromEntries(
    Object.entries(FLAGS).map(([name, [value]]) => [
      name,
      { type: 'string', ...(value && { default: value }) },
    ]),
  )
  const { values } = parseArgs({ options: { ...options, help: { type: 'boolean' } } })
  if (values.help) {
    console.log(USAGE)
    process.exit(0)
  }
  const scenario = choice('scenario', values.scenario, scenarios)
  const contender = choice('contender', values.contender, contenders)
  if (contender === 'lru-cache' && !scenarios[scenario].fitsAnyCache) {
    throw new Error(`--contender lru-cache runs the scenarios http and inserts, but got "${scenario}"`)
  }
  const duration = values.duration ?? scenarios[scenario].duration
  return {
    scenario,
    contender,
    limit: count('limit', `${parseSize('--limit', values.limit)}`),
    turnovers: count('turnovers', values.turnovers),
    seconds: duration && parsePositiveDuration('--duration', duration) / 1000,
    steps: values.steps && count('steps', values.steps),
    valueSize: count('value-size', `${parseSize('--value-size', values['value-size'])}`),
    batch: count('batch', values.batch),
    out: values.out,
  }
}

/** Gives the checked flags, or exits with the usage. */
export function readFlags() {
  try {
    return parse()
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`)
    process.exit(2)
  }
}
