/**
 * Loads a package or an addon synchronously, when a feature first needs it. `feature` opens the error's message,
 * as in "A jq expression". Bundlers do not see the package, so it must be installed where the bundle runs.
 */
export function loadOptional<T>(name: string, feature: string): T {
  try {
    return findRequire()(name)
  } catch (cause) {
    throw new Error(`${feature} needs the optional package ${name}; run "npm install ${name}"`, { cause })
  }
}

function findRequire(): NodeJS.Require {
  // Not imported, so that the core loads where there is no Node.
  const { createRequire } = process.getBuiltinModule('node:module')
  // CommonJS, whether this package's build or a user's bundle, has no `import.meta.url`.
  const fromHere = createRequire(import.meta.url ?? __filename)
  try {
    // A bundle lies outside the installed package, and pnpm shows cezve's dependencies to cezve alone.
    return createRequire(fromHere.resolve('cezve/package.json'))
  } catch {
    return fromHere
  }
}
