// How every module says no.

/** A verdict against a document, as opposed to a fault. Its message is the reason code. */
export class Refusal extends Error {}

/**
 * Refuses with `reason` unless `condition` holds.
 * @param {unknown} condition
 * @param {string} reason
 * @returns {asserts condition}
 */
export function need(condition, reason) {
  if (!condition) throw new Refusal(reason);
}

/**
 * Returns the result of `action`, or the refusal that it threw.
 * @template T
 * @param {() => T} action
 */
export function attempt(action) {
  try {
    return action();
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
}
