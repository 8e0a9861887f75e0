import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { isRoot } from "../host/machine/capabilities.js";
import { commandEnvironment } from "../host/process/environment.js";
import { BuildError } from "../report/errors.js";
import type { Job } from "./job.js";
import { Interrupted, signalStatus } from "./signals.js";

export type WorkerMessage = { readonly job: Job } | { readonly signal: NodeJS.Signals };

/**
 * Runs a job in a worker, inside the namespaces that `prefix` makes, and returns its exit status.
 * The worker has a session of its own: a signal from the terminal would kill `unshare`, and with
 * it the teardowns. So signals reach it as messages.
 */
export async function supervise(
  [file = "", ...prefix]: readonly string[],
  job: Job,
  signal: AbortSignal,
): Promise<number> {
  signal.throwIfAborted();
  const script = fileURLToPath(new URL("worker.js", import.meta.url));
  const worker = execa(file, [...prefix, process.execPath, script], {
    // After sudo -u, SUDO_UID names another user. Unset it, so that the results are not given to
    // them.
    env: { PATH: commandEnvironment().PATH, ...(!isRoot() && { SUDO_UID: undefined }) },
    stdio: "inherit",
    ipc: true,
    detached: true,
    reject: false,
  });
  const send = (message: WorkerMessage): void =>
    void worker.sendMessage(message).catch(() => undefined);
  send({ job });
  signal.addEventListener("abort", () => {
    if (signal.reason instanceof Interrupted) send({ signal: signal.reason.signal });
  });
  const { exitCode } = await worker;
  if (exitCode === undefined || exitCode === 128 + 9) {
    throw new BuildError("the build was killed", { hint: "the next build clears away its files" });
  }
  return exitCode === 0 ? 0 : (signalStatus(signal) ?? exitCode);
}
