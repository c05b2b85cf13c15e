// The answer to the latest of a series of calls.

import { send } from "./api.js";

/** Holds one `call` with its `result` or `error`. A new call withdraws the one before it. */
export class Latest {
  call = null;
  result = null;
  error = null;
  /** While true, `result` is that of an earlier call, and must be shown as out of date. */
  waiting = false;
  #controller = null;
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  /** Withdraw the call under way, and mark the result as out of date. */
  expire() {
    this.#controller?.abort();
    this.waiting = true;
    this.error = null;
  }

  clear() {
    this.expire();
    this.call = this.result = null;
    this.waiting = false;
  }

  /** Resolve to the result, or to null if the call failed or another has taken its place. */
  async run(call) {
    this.expire();
    const { signal } = (this.#controller = new AbortController());
    this.#changed();
    let result = null;
    let error = null;
    try {
      result = await send(call, signal);
    } catch (caught) {
      error = caught;
    }
    if (signal.aborted) return null;
    Object.assign(this, { call, result, error, waiting: false });
    this.#changed();
    return result;
  }
}
