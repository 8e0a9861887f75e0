import type { Runner } from "../host/process/runner.js";
import { BuildError } from "../report/errors.js";
import { APT_HELPER } from "./host-settings.js";
import type { Network } from "./network.js";

export interface FileRequest {
  readonly url: string;
  /** The SHA-256 that the file must have. */
  readonly sum: string;
  /** Where to put it on the host. */
  readonly file: string;
}

/** Fetches files with the host's apt, over one connection for each server. */
export async function fetchFiles(
  runner: Runner,
  network: Network,
  requests: readonly FileRequest[],
): Promise<void> {
  const words = [];
  for (const { url, sum, file } of requests)
    words.push(await network.use(url), file, `SHA256:${sum}`);
  if (words.length > 0)
    await runApt(runner, network, [
      APT_HELPER,
      "-o",
      "Acquire::Retries=2",
      "download-file",
      ...words,
    ]);
}

/** Runs a program of the host's apt. apt only warns of a list that it could not fetch; here that fails. */
export async function runApt(
  runner: Runner,
  network: Network,
  command: readonly string[],
): Promise<string> {
  const env = { ...(await network.helperEnvironment()), LC_ALL: "C" };
  const { status, stdout, output } = await runner.run(command, {
    env,
    capture: true,
    mayFail: true,
  });
  const failure = output.find((line) => /^(E: |W: Failed to fetch)/.test(line));
  if (status !== 0 || failure) throw new BuildError(failure?.slice(3) ?? "apt failed");
  return stdout;
}
