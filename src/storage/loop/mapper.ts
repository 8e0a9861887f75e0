import { basename } from "node:path";
import type { Devices } from "../../host/devices/devices.js";
import type { Host } from "../../host/host.js";
import type { RunOptions, RunResult } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import { holdDevice } from "./held-device.js";
import { Volume, type Mapping } from "../volume.js";

/** Device-mapper names are shared by the whole machine. This keeps a build's apart from the rest. */
export class Mapper {
  constructor(
    private readonly host: Host,
    readonly devices: () => Promise<Devices>,
  ) {}

  /** Runs a device-mapper tool, which must not wait for udev: there may be none. */
  async run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
    if (!this.host.own.mounts) {
      throw new BuildError(
        "LUKS and LVM need a mount namespace, to keep their device names off the host",
        {
          hint: "run the build through the vmdb2-ts command, as root",
        },
      );
    }
    await this.devices();
    return this.host.run(command, { ...options, env: { DM_DISABLE_UDEV: "1", ...options.env } });
  }

  async isTaken(name: string): Promise<boolean> {
    const { status } = await this.run(["dmsetup", "info", name], {
      mayFail: true,
      onLine: () => true,
    });
    return status === 0;
  }

  uniqueName(name: string): string {
    return `${basename(this.host.scratchPath("vmdb2-ts"))}-${name}`.slice(0, 127);
  }

  /**
   * Returns the new device `kernelName` as a volume, with a node under the image's name for it. It
   * is removed at teardown.
   */
  async adopt(kernelName: string, mapping: Omit<Mapping, "renamed">): Promise<Volume> {
    const info = [
      "dmsetup",
      "info",
      "--columns",
      "--noheadings",
      "--options",
      "major,minor",
      kernelName,
    ];
    const number = (await this.run(info, { capture: true, uninterruptible: true })).stdout.trim();
    const devices = await this.devices();
    const held = await devices.add(`dm-${number.split(":")[1] ?? ""}`, number);
    await holdDevice(
      this.host,
      held,
      ["dmsetup", "remove", "--deferred", kernelName],
      [`/sys/dev/block/${number}/dm/uuid`],
    );
    const path = await devices.add(`mapper/${mapping.name}`, number);
    const renamed = kernelName !== mapping.name;
    return new Volume(this.host, {
      mapping: { ...mapping, renamed },
      device: () => Promise.resolve(path),
    });
  }
}
