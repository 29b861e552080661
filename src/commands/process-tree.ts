// Each command leads a process group, so that it can be ended with its children. The terminal's signals do not
// reach such a group, so while any command runs, this process passes on its own end.

import { type ChildProcess, spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'

export const HAS_GROUPS = process.platform !== 'win32'
const FATAL_SIGNALS: readonly NodeJS.Signals[] = HAS_GROUPS ? ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] : []

const running = new Set<ProcessTree>()

/** A running command, and the processes that it has started. */
export class ProcessTree {
  /** A command that was interrupted may exit with 0, but its output is not whole. */
  lastSignal: NodeJS.Signals | undefined
  /** Groups are remembered, since a child is no longer found through a parent that has ended. */
  private readonly groups = new Set<number>()
  private leader: ChildProcess | undefined

  /** Make it before the command starts: a signal that came in between would leave the command running. */
  constructor() {
    running.add(this)
    listenWhileRunning()
  }

  adopt(leader: ChildProcess): void {
    this.leader = leader
    if (leader.pid !== undefined) this.groups.add(leader.pid)
  }

  kill(signal: NodeJS.Signals): void {
    const pid = this.leader?.pid
    if (pid === undefined) return
    this.lastSignal = signal
    if (!HAS_GROUPS) {
      if (this.leader?.exitCode !== null) return
      spawnSync('taskkill', ['/pid', String(pid), '/t', '/f'], { stdio: 'ignore', windowsHide: true })
      return
    }
    this.findGroups(pid)
    for (const group of this.groups) {
      try {
        process.kill(-group, signal)
      } catch {
        // It has ended already, or belongs to another user.
      }
    }
  }

  /** Call when the command has ended. */
  forget(): void {
    running.delete(this)
    listenWhileRunning()
  }

  /** Adds the groups that children have made for themselves, as `timeout` and shells with job control do. */
  private findGroups(session: number): void {
    const processes = listProcesses()
    const members = new Set(
      processes.filter((each) => each.session === session || this.groups.has(each.group)),
    )
    for (const member of members) {
      this.groups.add(member.group)
      for (const each of processes) if (each.parent === member.pid) members.add(each)
    }
  }
}

/** Empty where there is no Linux `/proc`. */
function listProcesses(): { pid: number; parent: number; group: number; session: number }[] {
  const names = process.platform === 'linux' ? (attempt(() => readdirSync('/proc')) ?? []) : []
  return names.flatMap((name) => {
    const stat = /^\d+$/.test(name) ? attempt(() => readFileSync(`/proc/${name}/stat`, 'latin1')) : undefined
    if (stat === undefined) return []
    // The fields follow the program's name, which may itself hold spaces and brackets.
    const [, parent, group, session] = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ', 4)
      .map(Number)
    // To `kill`, the groups 0 and 1 mean this process's group and every process.
    return group > 1 ? { pid: Number(name), parent, group, session } : []
  })
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch {
    return undefined
  }
}

function listenWhileRunning(): void {
  process.off('exit', onExit)
  if (running.size > 0) process.on('exit', onExit)
  for (const signal of FATAL_SIGNALS) {
    const isListening = process.listeners(signal).includes(onSignal)
    if (running.size === 0) process.off(signal, onSignal)
    else if (!isListening) process.prependListener(signal, onSignal)
  }
}

function onExit(): void {
  for (const tree of running) tree.kill('SIGTERM')
}

function onSignal(signal: NodeJS.Signals): void {
  // It steps aside for this turn, as other libraries also end the process only if nobody else listens.
  process.off(signal, onSignal)
  setImmediate(listenWhileRunning)
  const isFatal = process.listenerCount(signal) === 0
  // Ctrl+C reaches an ordinary child too. A program that handles another signal may want its commands to finish.
  if (isFatal || signal === 'SIGINT') for (const tree of running) tree.kill(signal)
  if (isFatal) process.kill(process.pid, signal)
}
