import { existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Devices } from "../../host/devices/devices.js";
import type { Host } from "../../host/host.js";
import type { Partition } from "../../host/devices/partition-table.js";
import type { Runner } from "../../host/process/runner.js";
import { BuildError, ifPresent } from "../../report/errors.js";
import type { Disk } from "../volume.js";
import { holdDevice } from "./held-device.js";

const SECTOR = 512;
const ATTEMPTS = 50;

type Backing = Pick<Disk, "path" | "isDevice" | "partitions">;

/** A disk's loop device, and the nodes of its partitions. */
export class LoopDevice {
  private table = "";

  private constructor(
    private readonly host: Host,
    private readonly devices: Devices,
    private readonly disk: Backing,
    private readonly name: string,
  ) {}

  static async attach(host: Host, devices: Devices, disk: Backing): Promise<LoopDevice> {
    const name = await setUp(host, devices, disk);
    const path = devices.path(name);
    const identity = ["loop/backing_file", "diskseq"].map((file) => `/sys/block/${name}/${file}`);
    await holdDevice(host, path, ["losetup", "--detach", path], identity);
    await devices.add(name, await readFile(`/sys/block/${name}/dev`, "utf8"));
    return new LoopDevice(host, devices, disk, name);
  }

  /** Tells the kernel of changes to the table, which some kernels cannot read themselves. */
  async refresh(): Promise<Partition[]> {
    const partitions = await this.disk.partitions();
    const table = JSON.stringify(partitions);
    if (table === this.table) return partitions;

    const path = await this.wholeDevice();
    const usable = partitions.filter(({ role }) => role !== "extended");
    const wanted = usable.map(
      ({ number, start, size }) => `${number} ${start / SECTOR} ${size / SECTOR}`,
    );
    const known = await this.kernelPartitions();
    const absentFrom = (list: string[]) => (entry: string) => !list.includes(entry);
    // Only the partitions that changed are deleted and added, since the others may be in use.
    const partx = (action: string) => (entry: string) => [
      "partx",
      action,
      "--nr",
      ...entry.split(" ", 1),
      path,
    ];
    await this.host.runAll([
      ...known.filter(absentFrom(wanted)).map(partx("--delete")),
      ...wanted.filter(absentFrom(known)).map(partx("--add")),
    ]);
    for (const { number } of usable) {
      const node = `${this.name}p${number}`;
      await this.devices.add(node, await readFile(`/sys/block/${this.name}/${node}/dev`, "utf8"));
      // Scripts written for vmdb2 look for the partition where kpartx puts it.
      await this.devices.link(`mapper/${node}`, node);
    }
    this.table = table;
    return partitions;
  }

  /** The partitions that the kernel knows, each as "number start length" in sectors. */
  private async kernelPartitions(): Promise<string[]> {
    const directory = `/sys/block/${this.name}`;
    const describe = async (node: string): Promise<string> => {
      const fields = ["partition", "start", "size"].map((file) =>
        readFile(`${directory}/${node}/${file}`, "utf8"),
      );
      return (await Promise.all(fields)).map(Number).join(" ");
    };
    return Promise.all(
      (await readdir(directory)).filter((node) => node.startsWith(this.name)).map(describe),
    );
  }

  /**
   * The loop device's path. Its cache is dropped first, since scripts and parted write to the file
   * itself.
   */
  async wholeDevice(): Promise<string> {
    const path = this.devices.path(this.name);
    await this.host.run(["blockdev", "--flushbufs", path]);
    return path;
  }

  async partitionDevice(start: number): Promise<string> {
    const partition = (await this.refresh()).find((candidate) => candidate.start === start);
    if (!partition)
      throw new BuildError(`${this.disk.path} no longer has a partition at byte ${start}`);
    const node = `${this.name}p${partition.number}`;
    return this.devices.path(this.host.own.mounts ? `mapper/${node}` : node);
  }
}

async function setUp(host: Host, devices: Devices, disk: Backing): Promise<string> {
  const sector = disk.isDevice ? await host.read(["blockdev", "--getss", disk.path]) : "512";
  const command = ["losetup", "--find", "--show", "--partscan", "--sector-size", sector, disk.path];
  for (let attempt = 1; ; attempt++) {
    const { status, stdout, output } = await host.run(command, {
      capture: true,
      mayFail: true,
      uninterruptible: true,
    });
    if (status === 0) return basename(stdout.trim());
    if (attempt === ATTEMPTS) {
      throw new BuildError(`cannot attach ${disk.path} to a loop device`, {
        output,
        hint: "in a container, loop devices need --privileged",
      });
    }
    // Another build may have taken the free device; or, in a container, it has no node yet.
    for (const name of (await readdir("/sys/block")).filter((entry) => /^loop\d+$/.test(entry))) {
      const number = await ifPresent(readFile(`/sys/block/${name}/dev`, "utf8"));
      if (number && !existsSync(`/dev/${name}`)) await devices.add(name, number);
    }
    await sleep(Math.random() * 50);
  }
}

/** The loop devices that are attached to a file. */
export async function loopsOn(runner: Runner, path: string): Promise<string[]> {
  const listing = await runner.read(
    ["losetup", "--associated", path, "--noheadings", "--output", "NAME"],
    { mayFail: true },
  );
  return listing.split("\n").filter(Boolean);
}
