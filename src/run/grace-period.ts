import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

const GRACE_MS = 4000;

/**
 * Waits for `work`, but for only a few seconds once `signal` has aborted; then it throws the
 * signal's reason. This keeps a plugin that ignores the signal from holding up the teardowns.
 */
export async function withGracePeriod(work: Promise<void>, signal: AbortSignal): Promise<void> {
  const finished = new AbortController();
  const giveUp = async (): Promise<void> => {
    if (!signal.aborted) await once(signal, "abort", finished);
    await sleep(GRACE_MS, 0, finished);
    signal.throwIfAborted();
  };
  await Promise.race([work, giveUp()]).finally(() => finished.abort());
}
