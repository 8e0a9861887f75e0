import { setTimeout as sleep } from "node:timers/promises";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";

const ATTEMPTS = 3;

/** What apt and wget say when trying again may help. */
export const TRANSIENT =
  /Temporary failure|Could not (connect|resolve)|Unable to connect|Connection (failed|timed out|reset|refused)|Hash Sum mismatch|unexpected size|Undetermined Error|Error reading from server|Couldn't download|\b(429|50[0234]) +[A-Z]/;

/** Runs `work` again, after a pause, while it fails with a download error that may pass. */
export async function retrying<T>(host: Host, work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      const transient =
        error instanceof BuildError &&
        [error.message, ...(error.output ?? [])].some((line) => TRANSIENT.test(line));
      if (!transient || attempt === ATTEMPTS) throw error;
      host.info(`a download failed; trying again (${attempt + 1} of ${ATTEMPTS})`);
      await sleep(1000 * attempt, 0, { signal: host.signal });
    }
  }
}
