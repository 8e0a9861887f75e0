import type { Runner } from "../host/process/runner.js";

/** Downloads a file on a host that has no apt. Returns the cause if it fails. */
export async function fetchWithWget(
  runner: Runner,
  url: string,
  file: string,
  seconds: number,
): Promise<string | undefined> {
  const options = ["--tries=1", `--timeout=${seconds}`, "--progress=dot:giga"];
  // The address may hold a password, so it is not an argument.
  const { status, output } = await runner.run(
    ["wget", ...options, `--output-document=${file}`, "--input-file=-"],
    { input: url, mayFail: true },
  );
  if (status === 0) return undefined;
  const cause = /(?:failed: |ERROR:? )(.*?)\.?$/m.exec(output.join("\n"))?.[1];
  return cause?.replace(/^(\d+):/, "$1") ?? "Connection failed";
}
