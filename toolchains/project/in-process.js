import { portable } from './checks/portable.js'
import { report } from './checks/report.js'
import { server } from './checks/server.js'

report({ ...portable, ...server }).then((results) => console.log(JSON.stringify(results)))
