import type { FileHandle } from "node:fs/promises";
import { writeAt } from "../../host/files/write-at.js";
import { BuildError } from "../../report/errors.js";

/** The size of one slot in a directory. */
export const SLOT_BYTES = 32;
const FIRST_CLUSTER = 2;
const MOST_FAT12_CLUSTERS = 4084;
const FSINFO_SIGNATURE = 0x41615252;

/** A FAT volume's layout and its allocation table. Changes to the table last once they are saved. */
export class FatTable {
  readonly size: number;
  readonly clusterBytes: number;
  readonly bits: 12 | 16 | 32;
  /** FAT32 keeps its top directory in clusters. The others have a fixed area, and 0 here. */
  readonly rootCluster: number;
  readonly rootOffset: number;
  readonly rootBytes: number;
  private readonly sectorBytes: number;
  private readonly tableOffset: number;
  private readonly table: Buffer;
  /** The number after that of the last cluster. */
  private readonly end: number;
  private readonly endOfChain: number;
  private nextFree = FIRST_CLUSTER;

  /** `start` is where in the file the volume lies. */
  static async read(file: FileHandle, start = 0): Promise<FatTable> {
    const boot = Buffer.alloc(512);
    await file.read(boot, 0, boot.length, start);
    const fat = new FatTable(file, boot, start);
    await file.read(fat.table, 0, fat.table.length, start + fat.tableOffset);
    return fat;
  }

  private constructor(
    readonly file: FileHandle,
    private readonly boot: Buffer,
    private readonly start: number,
  ) {
    // Linux knows FAT32 by this field, and not by the number of clusters.
    const isFat32 = boot.readUInt16LE(22) === 0;
    const tableSectors = isFat32 ? boot.readUInt32LE(36) : boot.readUInt16LE(22);
    this.sectorBytes = boot.readUInt16LE(11);
    this.clusterBytes = this.sectorBytes * boot.readUInt8(13);
    this.size = this.sectorBytes * (boot.readUInt16LE(19) || boot.readUInt32LE(32));
    this.tableOffset = this.sectorBytes * boot.readUInt16LE(14);
    const tableBytes = this.sectorBytes * tableSectors;
    this.rootOffset = this.tableOffset + tableBytes * boot.readUInt8(16);
    this.rootBytes = SLOT_BYTES * boot.readUInt16LE(17);
    this.rootCluster = isFat32 ? boot.readUInt32LE(44) : 0;
    const clusters = Math.floor((this.size - this.offsetOf(FIRST_CLUSTER)) / this.clusterBytes);
    if (!Number.isFinite(clusters) || clusters < 1) throw damaged("its boot sector makes no sense");
    this.bits = isFat32 ? 32 : clusters > MOST_FAT12_CLUSTERS ? 16 : 12;
    this.endOfChain = isFat32 ? 0x0fffffff : 2 ** this.bits - 1;
    this.end = Math.min(FIRST_CLUSTER + clusters, Math.floor((tableBytes * 8) / this.bits));
    this.table = Buffer.alloc(Math.ceil((this.end * this.bits) / 8));
  }

  offsetOf(cluster: number): number {
    const rootSectors = Math.ceil(this.rootBytes / this.sectorBytes);
    const data = this.rootOffset + rootSectors * this.sectorBytes;
    return data + (cluster - FIRST_CLUSTER) * this.clusterBytes;
  }

  /** The clusters of the file or directory that starts at `first`. An empty file starts at 0. */
  chain(first: number): number[] {
    const clusters: number[] = [];
    if (first === 0) return clusters;
    for (let at = first; at < this.endOfChain - 7; at = this.get(at)) {
      if (at < FIRST_CLUSTER || at >= this.end || clusters.length >= this.end)
        throw damaged("a chain of clusters is broken");
      clusters.push(at);
    }
    return clusters;
  }

  /** Makes a chain for `bytes`, from the clusters in `start` and free ones. Undefined if too few are free. */
  allocate(bytes: number, start: readonly number[] = []): number[] | undefined {
    const clusters = [...start];
    for (; clusters.length * this.clusterBytes < bytes; this.nextFree++) {
      if (this.nextFree >= this.end) return undefined;
      if (this.get(this.nextFree) === 0) clusters.push(this.nextFree);
    }
    clusters.forEach((cluster, index) => this.set(cluster, clusters[index + 1] ?? this.endOfChain));
    return clusters;
  }

  free(clusters: readonly number[]): void {
    for (const cluster of clusters) this.set(cluster, 0);
    this.nextFree = FIRST_CLUSTER;
  }

  freeBytes(): number {
    let count = 0;
    for (let cluster = FIRST_CLUSTER; cluster < this.end; cluster++)
      if (this.isFree(cluster)) count++;
    return count * this.clusterBytes;
  }

  isFree(cluster: number): boolean {
    return this.get(cluster) === 0;
  }

  /** The byte ranges of these clusters. Neighbours are joined, up to a size that suits a buffer. */
  extents(clusters: readonly number[]): { offset: number; length: number }[] {
    const extents: { offset: number; length: number }[] = [];
    for (const cluster of clusters) {
      const offset = this.offsetOf(cluster);
      const last = extents.at(-1);
      if (last && last.offset + last.length === offset && last.length < 2 ** 22)
        last.length += this.clusterBytes;
      else extents.push({ offset, length: this.clusterBytes });
    }
    return extents;
  }

  async readAt(offset: number, length: number): Promise<Buffer> {
    const bytes = Buffer.alloc(length);
    const { bytesRead } = await this.file.read(bytes, 0, length, this.start + offset);
    if (bytesRead < length) throw damaged("it is larger than its partition");
    return bytes;
  }

  writeAt(offset: number, bytes: Buffer): Promise<void> {
    return writeAt(this.file, this.start + offset, bytes);
  }

  /** Writes every copy of the table, and FAT32's count of free clusters. */
  async save(): Promise<void> {
    const copies = this.boot.readUInt8(16);
    const stride = (this.rootOffset - this.tableOffset) / copies;
    for (let copy = 0; copy < copies; copy++)
      await this.writeAt(this.tableOffset + copy * stride, this.table);
    if (this.bits !== 32) return;
    const offset = this.sectorBytes * this.boot.readUInt16LE(48);
    if (offset >= this.tableOffset) return;
    const info = await this.readAt(offset, 512);
    if (info.readUInt32LE(0) !== FSINFO_SIGNATURE) return;
    let free = 0;
    for (let cluster = FIRST_CLUSTER; cluster < this.end; cluster++)
      if (this.isFree(cluster)) free++;
    info.writeUInt32LE(free, 488);
    info.writeUInt32LE(Math.max(this.nextFree - 1, FIRST_CLUSTER), 492);
    await this.writeAt(offset, info);
  }

  private get(cluster: number): number {
    const { table, bits } = this;
    if (bits === 32) return table.readUInt32LE(cluster * 4) & this.endOfChain;
    if (bits === 16) return table.readUInt16LE(cluster * 2);
    const pair = table.readUInt16LE(Math.floor(cluster * 1.5));
    return cluster % 2 ? pair >> 4 : pair & 0xfff;
  }

  private set(cluster: number, value: number): void {
    const { table, bits } = this;
    if (bits === 32) table.writeUInt32LE(value, cluster * 4);
    else if (bits === 16) table.writeUInt16LE(value, cluster * 2);
    else {
      // Two entries of FAT12 share a byte.
      const at = Math.floor(cluster * 1.5);
      const pair = table.readUInt16LE(at);
      table.writeUInt16LE(cluster % 2 ? (pair & 0xf) | (value << 4) : (pair & 0xf000) | value, at);
    }
  }
}

export function damaged(reason: string): BuildError {
  return new BuildError(`the FAT filesystem is damaged: ${reason}`, {
    hint: "repair it with fsck.fat",
  });
}
