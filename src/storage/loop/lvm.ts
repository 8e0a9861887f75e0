import { mkdir, rm, symlink, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { mapperNameOf, noSuchGroup, noSuchVolume, type Lvm } from "../mapped.js";
import type { Mapper } from "./mapper.js";
import type { Volume } from "../volume.js";

/**
 * Volume groups in the image. LVM sees only the build's volumes, uses none of the host's
 * configuration, and writes metadata only. Logical volumes are then mapped under unique names, so
 * a group may share its name with one on the host or in another build.
 */
export class LoopLvm implements Lvm {
  private readonly groups = new Map<string, readonly Volume[]>();
  private readonly directory: string;

  constructor(
    private readonly host: Host,
    private readonly mapper: Mapper,
    private readonly allVolumes: () => Promise<Volume[]>,
  ) {
    this.directory = host.scratchPath("lvm");
  }

  async createGroup(name: string, physical: readonly Volume[]): Promise<void> {
    const devices = await Promise.all(physical.map((volume) => this.link(volume)));
    await this.lvm(physical, ["pvcreate", "--force", "--force", "--yes", ...devices]);
    await this.lvm(physical, ["vgcreate", name, ...devices]);
    this.groups.set(name, physical);
  }

  async createVolume(group: string, name: string, size: string): Promise<Volume> {
    await this.lvm(await this.physical(group), [
      "lvcreate",
      "--yes",
      "--activate=n",
      "--zero=n",
      "--wipesignatures=n",
      sizeOption(size),
      `--name=${name}`,
      group,
    ]);
    return this.activate(group, name);
  }

  async activate(group: string, name: string): Promise<Volume> {
    const physical = await this.physical(group);
    const columns =
      "lv_name,segtype,seg_start,seg_size,seg_pe_ranges,vg_extent_size,vg_uuid,lv_uuid";
    const all = await this.report(physical, ["lvs", "--segments", "--options", columns, group]);
    const segments = all.filter(([volume]) => volume === name);
    if (segments.length === 0)
      throw noSuchVolume(group, name, [...new Set(all.map(([volume = ""]) => volume))]);
    const rows = await this.report(physical, ["pvs", "--options", "pv_name,pe_start"]);
    const dataStarts = new Map(rows.map(([pv, start]) => [pv, Number(start)]));
    const table = segments.map(([, type, start = "", size = "", range = "", extent]) => {
      const [, device = "", first] = /^(.*):(\d+)-\d+$/.exec(range) ?? [];
      if (type !== "linear")
        throw new BuildError(`"${name}" is a ${type ?? ""} volume; only linear ones are supported`);
      const offset = (dataStarts.get(device) ?? NaN) + Number(first) * Number(extent);
      return `${start} ${size} linear ${device} ${offset}\n`;
    });

    // GRUB knows a logical volume by this UUID, and the image knows it by this name.
    const uuid = `LVM-${(segments[0] ?? []).slice(-2).join("").replaceAll("-", "")}`;
    const mapperName = mapperNameOf(group, name);
    const kernelName = this.mapper.uniqueName(mapperName);
    await this.mapper.run(["dmsetup", "create", kernelName, "--uuid", uuid], {
      input: table.join(""),
      uninterruptible: true,
    });
    const volume = await this.mapper.adopt(kernelName, {
      kind: "lvm",
      name: mapperName,
      parents: physical,
    });
    await (await this.mapper.devices()).link(`${group}/${name}`, `mapper/${mapperName}`);
    return volume;
  }

  private async physical(group: string): Promise<readonly Volume[]> {
    const known = this.groups.get(group);
    if (known) return known;
    const members = [];
    for (const volume of await this.allVolumes()) {
      if ((await volume.probe())?.type !== "LVM2_member") continue;
      const rows = await this.report([volume], ["pvs", "--options", "vg_name"]);
      if (rows.some(([name]) => name === group)) members.push(volume);
    }
    if (members.length === 0) throw noSuchGroup(group);
    this.groups.set(group, members);
    return members;
  }

  private async report(
    physical: readonly Volume[],
    command: readonly string[],
  ): Promise<string[][]> {
    const text = await this.lvm(physical, [
      ...command,
      "--noheadings",
      "--nosuffix",
      "--units=s",
      "--separator=|",
    ]);
    return text
      .split("\n")
      .filter((line) => line.trim())
      .map((line) => line.trim().split("|"));
  }

  /** LVM's name for a volume. */
  private async link(volume: Volume): Promise<string> {
    return join(this.directory, "devices", basename(await volume.device()));
  }

  private async lvm(physical: readonly Volume[], command: readonly string[]): Promise<string> {
    const { directory } = this;
    const devices = join(directory, "devices");
    await rm(devices, { recursive: true, force: true });
    await mkdir(devices, { recursive: true });
    for (const volume of physical) await symlink(await volume.device(), await this.link(volume));
    await writeFile(
      join(directory, "lvm.conf"),
      `devices { dir = ${JSON.stringify(devices)} scan = [${JSON.stringify(devices)}]
        obtain_device_list_from_udev = 0 external_device_info_source = "none"
        use_devicesfile = 0 hints = "none" }
      global { activation = 0 locking_dir = ${JSON.stringify(directory)} notify_dbus = 0 }
      backup { backup = 0 archive = 0 }\n`,
    );
    const options = {
      capture: true,
      label: command[0],
      env: { LVM_SYSTEM_DIR: directory, LVM_SUPPRESS_FD_WARNINGS: "1" },
    };
    return (await this.mapper.run(this.host.anonymous(["lvm", ...command]), options)).stdout;
  }
}

function sizeOption(size: string): string {
  if (size === "fill") return "--extents=100%FREE";
  return size.includes("%") ? `--extents=${size}` : `--size=${size}`;
}
