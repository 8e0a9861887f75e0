import { BuildError } from "../report/errors.js";
import type { Agent } from "./agent/agent.js";
import type { SerialConsole } from "./console.js";

/** What systemd says while it waits without end for a device. */
const ENDLESS_WAIT =
  /(?:job is running for|Job) (\/?dev[/-]\S*?)(?:\/start running)? \([^()]*no limit\)/g;

/** The device that the guest may be waiting for without end, going by the last lines of its console. */
export function awaitedDevice({ text }: SerialConsole): string | undefined {
  const named = [...text.slice(-1000).matchAll(ENDLESS_WAIT)].at(-1)?.[1];
  // dracut looks for the root in a loop, and may say nothing meanwhile.
  const isLooking =
    text.lastIndexOf("Starting dracut-initqueue") > text.lastIndexOf("Finished dracut-initqueue");
  return named ?? (isLooking ? "the root, which dracut does not find" : undefined);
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

/** Whether the kernel or the system writes to the serial console. */
export function showsLinux({ text }: SerialConsole): boolean {
  return /Loading, please wait|systemd|^\[ *\d+\.\d+\] |\[ +OK +\]|login: /m.test(text);
}

/** The error for a guest that has been idle for too long. */
export async function stallFailure(
  console: SerialConsole,
  agent: Agent,
  isAtLogin: boolean,
): Promise<BuildError> {
  const device = awaitedDevice(console);
  if (device) return bootFailure(console, agent, `the boot waits without end for ${device}`);
  if (agent.state) return bootFailure(console, agent, "the boot does not finish");
  if (isAtLogin)
    return console.failure(
      "the system is up, but cannot be tested",
      "the boot test needs udev, systemd 252 or later as the init, and the kernel's virtio_console",
    );
  const unseen = "to see why, pass --firmware none, which starts the kernel with a serial console";
  return console.failure(
    "the boot stopped before the system started",
    showsLinux(console) ? undefined : unseen,
  );
}
