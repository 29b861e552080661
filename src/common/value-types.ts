/** Importing `node:util` would make Node load all its lazy parts, and slow the import of the whole package. */
export const { types } = process.getBuiltinModule('node:util')
