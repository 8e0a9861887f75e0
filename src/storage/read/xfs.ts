import { tool } from "../../host/machine/tools.js";
import { BuildError } from "../../report/errors.js";
import { Content, type Extent } from "./content.js";
import { addChild, batches, isDevice, makeNode, typeOf, Unreadable } from "./tree.js";
import type { Filesystem, Node, Reader } from "./tree.js";
import { flagNames, numberAfter, requireRoom, type RawVolume } from "./volume.js";
import { addLongAttributes, addShortAttributes } from "./xfs-attributes.js";

const FIELDS = "core.mode core.uid core.gid core.size core.nblocks core.format core.version";
/** A run of blocks in `bmap`. An unwritten run has the flag 1, and reads as zeros. */
const RUN = /^(\w+) offset (\d+) startblock \d+ \((\d+)\/(\d+)\) count (\d+) flag 0$/gm;
/** Where an inode's data starts, before version 3 and from it on. */
const DATA_FORK = { old: 100, new: 176 };
const LINK_HEADER = 56;
/** Where an inode says where its attributes start, and whether they are within it. */
const ATTRIBUTE_FORK = { offset: 82, format: 83, local: 1 };

interface Name {
  readonly parent: Node;
  readonly name: string;
  readonly inode: number;
}

/** Reads XFS with xfs_db, which lists the files and says where their blocks are. */
export class XfsReader implements Reader {
  readonly partition: number;
  private readonly copy: string;
  private blockSize = 0;
  private groupBlocks = 0;
  private inodeSize = 0;

  constructor(private readonly volume: RawVolume) {
    this.partition = volume.partition;
    this.copy = volume.space.newPath();
  }

  async read(): Promise<Filesystem> {
    const { space, content } = this.volume;
    space.require(tool("xfs_db", "xfsprogs"));
    const superblock = content.read(0, 512);
    const count = (offset: number): number => Number(superblock.readBigUInt64BE(offset));
    this.blockSize = superblock.readUInt32BE(4);
    this.groupBlocks = superblock.readUInt32BE(84);
    this.inodeSize = superblock.readUInt16BE(104);
    const size = count(8) * this.blockSize;
    requireRoom(this.volume, size);
    if (count(16) > 0 || count(48) === 0)
      throw new Unreadable("its log or some of its data is on another device");
    // xfs_db takes no offset.
    await content.saveAs(this.copy, space.signal);
    const [root] = (await this.stat([count(56)])) as [Node];
    await this.list(root);
    let isClean = false;
    const onLine = (line: string): boolean => {
      isClean ||= line.includes("state: <CLEAN>");
      return true;
    };
    await space.runner.run(["xfs_logprint", "-t", this.copy], { mayFail: true, onLine });
    const features = [
      ...flagNames("ro_compat", superblock.readUInt32BE(212)),
      ...flagNames("incompat", superblock.readUInt32BE(216)),
    ];
    const used = size - count(144) * this.blockSize;
    return { root, size, used, features, needsRecovery: !isClean };
  }

  async open(files: readonly Node[]): Promise<Content[]> {
    const answers = await this.ask(files.map(({ inode }) => `inode ${inode}\nbmap -d`));
    return files.map(({ size }, index) => new Content(size, this.extentsOf(answers[index] ?? "")));
  }

  private async list(root: Node): Promise<void> {
    const directories = new Set([root.inode]);
    for (let level = [root]; level.length > 0;) {
      const next = [];
      for (const parents of batches(level, 500)) {
        const answers = await this.ask(parents.map(({ inode }) => `inode ${inode}\nls`));
        const names = parents.flatMap((parent, index) => namesIn(parent, answers[index] ?? ""));
        for (const batch of batches(names)) {
          const nodes = await this.stat(batch.map(({ inode }) => inode));
          for (const [index, { parent, name }] of batch.entries()) {
            const node = nodes[index] as Node;
            addChild(parent, name, node);
            if (!node.children) continue;
            if (directories.has(node.inode)) throw new BuildError("a directory has two parents");
            directories.add(node.inode);
            next.push(node);
          }
        }
      }
      level = next;
    }
  }

  private async stat(inodes: readonly number[]): Promise<Node[]> {
    const requests = inodes.map((inode) => `inode ${inode}\nprint ${FIELDS}\nstack\nbmap -ad`);
    return (await this.ask(requests)).map((answer, index) => {
      const field = (name: string): number => numberAfter(`core.${name} =`, answer);
      const node = makeNode(this, {
        inode: inodes[index] ?? 0,
        mode: parseInt(String(field("mode")), 8),
        uid: field("uid") >>> 0,
        gid: field("gid") >>> 0,
        size: field("size"),
      });
      const isNew = field("version") >= 3;
      const start = numberAfter("byte offset", answer);
      const fork = start + (isNew ? DATA_FORK.new : DATA_FORK.old);
      this.addAttributes(node, answer, start, fork - start);
      if (typeOf(node) === "file")
        node.room = Math.min(node.size, field("nblocks") * this.blockSize);
      else if (isDevice(node)) {
        const device = this.volume.content.read(fork, 4).readUInt32BE();
        node.target = `${device >>> 18}:${device & 0x3ffff}`;
      } else if (typeOf(node) === "symlink") {
        const target = answer.includes("(local)")
          ? this.volume.content.read(fork, node.size)
          : this.longLink(answer, isNew ? LINK_HEADER : 0);
        node.target = target.toString("latin1", 0, node.size);
      }
      return node;
    });
  }

  private addAttributes(node: Node, answer: string, start: number, fork: number): void {
    const inode = this.volume.content.read(start, this.inodeSize);
    const offset = inode.readUInt8(ATTRIBUTE_FORK.offset) * 8;
    if (offset === 0) return;
    if (inode.readUInt8(ATTRIBUTE_FORK.format) === ATTRIBUTE_FORK.local)
      return addShortAttributes(node, inode.subarray(fork + offset));
    const extents = this.extentsOf(answer, "attr");
    const size = Math.max(0, ...extents.map((extent) => extent.offset + extent.length));
    addLongAttributes(node, new Content(size, extents), this.blockSize);
  }

  private longLink(answer: string, header: number): Buffer {
    const { content } = this.volume;
    const extents = this.extentsOf(answer);
    return Buffer.concat(
      extents.map((run) => content.read(run.position, run.length).subarray(header)),
    );
  }

  private extentsOf(answer: string, fork = "data"): Extent[] {
    const runs = [...answer.matchAll(RUN)].filter(([, kind]) => kind === fork);
    return runs.map(([, , first, group, block, count]) => ({
      offset: Number(first) * this.blockSize,
      length: Number(count) * this.blockSize,
      source: this.volume.content,
      position: (Number(group) * this.groupBlocks + Number(block)) * this.blockSize,
    }));
  }

  private async ask(requests: readonly string[]): Promise<string[]> {
    const { space } = this.volume;
    const { bytes, errors } = await space.capture(["xfs_db", "-r", "-f", this.copy], {
      input: requests.map((request) => `${request}\necho ${space.marker}\n`).join(""),
      mayFail: true,
    });
    const complaint = errors.find(Boolean)?.replaceAll(this.copy, "the volume");
    if (errors.some((line) => /unknown.*features/i.test(line)))
      throw new Unreadable("it has features that this host's xfs_db does not know");
    if (complaint) throw new BuildError(`xfs_db says: ${complaint}`);
    const answers = bytes.toString("latin1").split(new RegExp(`${space.marker} ?\n`));
    if (answers.length !== requests.length + 1) throw new BuildError("xfs_db stopped early");
    return answers.slice(0, -1);
  }
}

/** Parses the answer to `ls`. A name may hold a newline, so its length tells where it ends. */
function namesIn(parent: Node, listing: string): Name[] {
  const names = [];
  const start = /\d+ +(\d+) +\w+ +0x[\da-f]+ +(\d+) /y;
  const end = / \(good\)\n/y;
  do {
    const [, inode, length] = start.exec(listing) ?? [];
    end.lastIndex = start.lastIndex + Number(length);
    const name = listing.slice(start.lastIndex, end.lastIndex);
    if (!inode || !end.test(listing))
      throw new BuildError(`xfs_db cannot list the directory with inode ${parent.inode}`);
    if (name !== "." && name !== "..") names.push({ parent, name, inode: Number(inode) });
    start.lastIndex = end.lastIndex;
  } while (start.lastIndex < listing.length);
  return names;
}
