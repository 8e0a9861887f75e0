import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { basename } from "node:path";
import type { Devices } from "../../../host/devices/devices.js";
import { BuildError } from "../../../report/errors.js";
import { mapperNameOf, noSuchGroup, noSuchVolume, type Lvm } from "../../mapped.js";
import type { Volume } from "../../volume.js";
import type { Seed } from "../seed.js";
import type { VolumeFile, VolumeFiles, VolumeWriter } from "../volume-files.js";
import {
  DATA_START,
  EXTENT_BYTES,
  physicalHeader,
  type LogicalVolume,
  type PhysicalVolume,
  type Segment,
  type VolumeGroup,
} from "./lvm-metadata.js";
import { allocate, checkNames, countOf } from "./lvm-rules.js";

interface Group extends VolumeGroup {
  readonly physical: (PhysicalVolume & { volume: Volume; part: VolumeFile })[];
  readonly logical: (LogicalVolume & { volume: Volume })[];
}

/** Volume groups on staged volumes. LVM's own tools refuse files, so the metadata is written here. */
export class StagedLvm implements Lvm {
  private readonly groups = new Map<string, Group>();

  constructor(
    private readonly files: VolumeFiles,
    private readonly devices: () => Promise<Devices>,
    private readonly seed?: Seed,
  ) {}

  async createGroup(name: string, volumes: readonly Volume[]): Promise<void> {
    checkNames(name);
    if (volumes.length === 0) throw new BuildError("an LVM volume group needs at least one volume");
    if (this.groups.has(name))
      throw new BuildError(`the image has a volume group "${name}" already`);
    // At boot, the group's volumes are linked in a directory of its name.
    if ((await this.devices()).has(name))
      throw new BuildError(`a volume group cannot be called "${name}", since /dev/${name} exists`);
    const physical = [];
    for (const volume of volumes) {
      const part = await this.files.clear(volume);
      part.holds = `the volume group "${name}"`;
      const extents = Math.floor((part.size - DATA_START) / EXTENT_BYTES);
      if (extents < 1) throw new BuildError(`"${volume.tag}" is too small: LVM needs 5 MiB`);
      physical.push({ id: this.id(part.identity), bytes: part.size, extents, volume, part });
    }
    const time = this.seed?.epoch ?? Math.floor(Date.now() / 1000);
    const group = { name, id: this.id(`group ${name}`), time, physical, logical: [] };
    this.groups.set(name, group);
    await save(group);
  }

  async createVolume(groupName: string, name: string, size: string): Promise<Volume> {
    const group = this.group(groupName);
    checkNames(groupName, name);
    const segments = allocate(group, size);
    const places = group.physical.map(({ part }) => part.place);
    const volume = await this.files.addMapped(
      {
        kind: "lvm",
        name: mapperNameOf(groupName, name),
        parents: group.physical.map((physical) => physical.volume),
      },
      {
        size: countOf(segments) * EXTENT_BYTES,
        write: writerFor(group, segments),
        place: places.includes("disk") ? "disk" : places.find(Boolean),
      },
    );
    await (await this.devices()).link(`${groupName}/${name}`, basename(await volume.device()));
    group.logical.push({ name, id: this.id(`volume ${groupName}/${name}`), segments, volume });
    await save(group);
    return volume;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- An error must reject, not throw.
  async activate(groupName: string, name: string): Promise<Volume> {
    const { logical } = this.group(groupName);
    const found = logical.find((volume) => volume.name === name);
    if (found) return found.volume;
    const names = logical.map((volume) => volume.name);
    throw noSuchVolume(groupName, name, names);
  }

  private group(name: string): Group {
    const group = this.groups.get(name);
    if (group) return group;
    throw noSuchGroup(name);
  }

  private id(purpose: string): string {
    return this.seed?.hex(`LVM's ${purpose}`, 32) ?? randomBytes(16).toString("hex");
  }
}

async function save(group: Group): Promise<void> {
  for (const physical of group.physical)
    await writeFile(physical.part.file, physicalHeader(group, physical), { flag: "r+" });
}

/** Divides each write among the segments that it touches. */
function writerFor({ physical }: Group, segments: readonly Segment[]): VolumeWriter {
  return async (offset, bytes) => {
    let start = 0;
    for (const segment of segments) {
      const end = start + segment.extents * EXTENT_BYTES;
      const [from, to] = [Math.max(start, offset), Math.min(end, offset + bytes.length)];
      const target = DATA_START + segment.first * EXTENT_BYTES + (from - start);
      if (from < to)
        await physical[segment.physical]?.part.write(
          target,
          bytes.subarray(from - offset, to - offset),
        );
      start = end;
    }
  };
}
