/**
 * Names a cache's getter that tells whether it has been closed. The symbol is registered, so that the metrics
 * of another copy of the package can ask too.
 */
export const IS_CLOSED: unique symbol = Symbol.for('cezve.isClosed')
