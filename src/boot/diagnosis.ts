import { BuildError } from "../report/errors.js";
import type { Agent } from "./agent/agent.js";
import type { SerialConsole } from "./console.js";

/** What systemd in an initramfs, or dracut, says while it waits without end for a device. */
const ENDLESS_WAIT =
  /(?:job is running for|Job) (\/?dev[/-]\S*?)(?:\/start running)? \([^()]*no limit\)/g;

/** The device that the guest is waiting for without end, going by the last lines of its console. */
export function awaitedDevice(console: SerialConsole): string | undefined {
  return [...console.text.slice(-1000).matchAll(ENDLESS_WAIT)].at(-1)?.[1];
}

/** The error for a failed boot. If the guest's systemd runs, it names the units at fault, with their journal. */
export async function bootFailure(
  console: SerialConsole,
  agent: Agent,
  message: string,
): Promise<BuildError> {
  const units = agent.state ? await agent.failedUnits(true).catch(() => []) : [];
  if (units.length === 0) return console.failure(message);
  const names = units.map(({ name }) => name);
  return new BuildError(`${message}, because of ${names.join(", ")}`, {
    output: units.flatMap(({ name, journal }) => journal.map((line) => `${name}: ${line}`)),
    hint: names.some((name) => /\.(mount|swap)$/.test(name))
      ? "look at its line in /etc/fstab"
      : undefined,
  });
}
