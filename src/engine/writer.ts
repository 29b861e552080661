import { wrongNumber, wrongType } from '../common/errors.js'
import { NO_SLOT, type Slot } from '../common/slot.js'
import { ignoreRejection, isObject } from '../common/values.js'
import type { Bound } from './bounds/bound.js'
import { SLOT_WEIGHT } from './bounds/memory-bound.js'
import type { CallbackGuard } from './callback-guard.js'
import { type Cause, EXPIRED, EXPLICIT, REPLACED, SIZE } from './causes.js'
import type { EntryTable } from './entry-table.js'
import { Expiry } from './expiry/expiry.js'
import { Extras } from './extras.js'
import { BYTES_PER_NEW_TAG } from './invalidation/tags.js'
import type { EngineSettings, Id, Meter, Weigher, WriteOptions } from './types.js'

/** The steps of one write. Whatever can throw comes first, so a write that fails changes nothing. */
export class Writer<K, V> {
  isClosed = false
  private readonly weigher: Weigher<K, V> | undefined
  private readonly meter: Meter | undefined

  constructor(
    private readonly table: EntryTable<K, V>,
    private readonly bound: Bound<K, V>,
    private readonly guard: CallbackGuard,
    private readonly settings: EngineSettings<K, V>,
  ) {
    this.weigher = settings.weigher
    this.meter = settings.meter
    if ((settings.timeToLive ?? settings.timeToIdle ?? settings.expireAfter) !== undefined) this.startExpiry()
    if ((settings.keyBy ?? settings.recordAge ?? settings.refreshAfter) !== undefined) this.startExtras()
  }

  /** Returns the time of the write. */
  write(id: Id, key: K, value: V, options: WriteOptions | undefined): number {
    if (value === undefined)
      throw wrongType('value', value, 'anything but undefined, which stands for a miss')
    const { table } = this
    // The usual state of the simplest cache, in which a write has few steps.
    const isPlainAndFull = table.slots.count === this.bound.fullCount && table.isPlain
    if (options !== undefined || !isPlainAndFull || this.isClosed)
      return this.writeInFull(id, key, value, options)
    const found = table.index.findForWrite(id)
    if (found === NO_SLOT) table.addInPlaceOfVictim(id, value, table.index.lastHash)
    else this.update(found, value, 1)
    return 0
  }

  private writeInFull(id: Id, key: K, value: V, options: WriteOptions | undefined): number {
    const { meter, table } = this
    const weight = meter === undefined ? this.weigh(key, value) : this.measure(meter, id, key, value)
    const buffers = meter?.takeSharedParts()
    if ((options?.timeToLive ?? options?.remaining) !== undefined) this.startExpiry()
    if ((options?.tags ?? buffers) !== undefined) this.startExtras()

    const now = table.now()
    const found = table.index.findForWrite(id)
    const hash = found === NO_SLOT ? table.index.lastHash : table.slots.hashOf(found)
    const deathOfFound = found !== NO_SLOT && table.mayHoldDead ? table.causeOfDeath(found, now) : undefined
    let slot = deathOfFound === undefined ? found : NO_SLOT
    table.expiry?.plan(key, value, slot, now, options)

    const weightAlone = meter === undefined ? weight : weight + bytesBeside(meter, options, buffers)
    let refusal = this.causeToRefuse(weightAlone, now)
    if (refusal !== undefined && found !== NO_SLOT && isSameObject(table.slots.valueAt(found), value)) {
      table.remove(found, deathOfFound ?? refusal)
      return now
    }
    if (found !== NO_SLOT && (refusal ?? deathOfFound) !== undefined)
      table.remove(found, deathOfFound ?? REPLACED)
    if (refusal === undefined) {
      const kept = meter === undefined ? value : meter.compact(value)
      if (slot !== NO_SLOT) this.update(slot, kept, weight)
      else slot = this.create(id, kept, hash, weight, now, options?.popularity)
      if (slot === NO_SLOT) refusal = SIZE
      else if (options?.cost !== undefined) table.eviction.policy.setCost?.(slot, options.cost)
    }
    if (refusal !== undefined) {
      table.recordRemoval(key, value, refusal)
      // The columns for its options may have been added all the same.
      if (meter !== undefined && table.slots.count > 0) this.bound.fit(now)
    } else if (found !== NO_SLOT || table.extras !== undefined) {
      table.extras?.onWrite(slot, key, now, options, buffers)
      this.bound.fitAround(slot, now)
    }
    return now
  }

  private weigh(key: K, value: V): number {
    const weigher = this.weigher
    if (weigher === undefined) return 1
    const weight: unknown = weigher(key, value)
    if (typeof weight === 'number' && weight >= 0) return weight
    ignoreRejection(weight)
    throw wrongNumber("weigher's result", weight, 'a number, 0 or more')
  }

  private measure(meter: Meter, id: Id, key: K, value: V): number {
    const isWeighed = this.weigher !== undefined
    const weighed = isWeighed ? Math.ceil(this.weigh(key, value)) : 0
    const original = this.settings.keyBy === undefined ? undefined : key
    const measured = meter.measure(id, original, isWeighed ? undefined : value, this.bound.limit)
    return SLOT_WEIGHT + weighed + measured
  }

  /** Why a value would have to leave the moment that it came, in which case it must displace nothing. */
  private causeToRefuse(weight: number, now: number): Cause | undefined {
    if (this.isClosed) return EXPLICIT
    if (!this.bound.canHold(weight)) return SIZE
    return this.table.expiry?.isPlanOverBy(now) ? EXPIRED : undefined
  }

  private create(id: Id, value: V, hash: number, weight: number, now: number, popularity?: number): Slot {
    const { policy } = this.table.eviction
    if (popularity !== undefined) policy.restorePopularity?.(hash, popularity)
    if (weight > 0) policy.onMiss?.(hash, weight)
    if (!this.bound.makeRoom(weight, now)) return NO_SLOT
    return this.table.add(this.meter === undefined ? id : this.meter.compact(id), value, hash, weight)
  }

  private update(slot: Slot, value: V, weight: number): void {
    const table = this.table
    const { eviction, slots } = table
    const old = slots.valueAt(slot)

    if (!isSameObject(old, value)) table.recordRemoval(table.keyAt(slot), old, REPLACED)
    slots.setValue(slot, value)
    table.expiry?.commit(slot, false)
    eviction.onRead(slot)
    if (weight !== slots.weightOf(slot)) eviction.reweigh(slot, weight)
  }

  private startExpiry(): void {
    this.table.expiry ??= new Expiry(this.table.slots, this.settings, this.guard)
    this.table.updateFlags()
  }

  private startExtras(): void {
    this.table.extras ??= new Extras(this.table.slots, this.settings)
    this.table.updateFlags()
  }
}

/** What an entry that is alone in the cache takes beside its weight. */
function bytesBeside(meter: Meter, options: WriteOptions | undefined, buffers: object[] | undefined): number {
  let bytes = 0
  if (options?.tags !== undefined) for (const tag of options.tags) bytes += BYTES_PER_NEW_TAG + tag.length
  if (buffers === undefined) return bytes
  for (const buffer of buffers.length === 1 ? buffers : new Set(buffers)) bytes += meter.bytesOfPart(buffer)
  return bytes
}

/** An object that is written again has not been replaced, and a listener must not close what is still in use. */
function isSameObject(old: unknown, value: unknown): boolean {
  return isObject(old) && old === value
}
