/**
 * Gives a method that V8 will not inline, as it cannot see through the array. A cache is cold when V8 first
 * compiles it, so the slow paths look hot. Inlined, they would make a hit too large to inline in turn.
 */
export function outOfLine<This, Argument, Result>(
  method: (this: This, argument: Argument) => Result,
): (target: This, argument: Argument) => Result {
  const hidden = [method]
  return (target, argument) => hidden[0].call(target, argument)
}
