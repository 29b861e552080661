import { portable } from './checks/portable.js'
import { report } from './checks/report.js'

await fetch('/results', { method: 'POST', body: JSON.stringify(await report(portable)) })
