import { tool } from "../../host/machine/tools.js";
import { BuildError } from "../../report/errors.js";
import { addAttribute } from "./attributes.js";
import { Content, type Extent } from "./content.js";
import { attributesOf, extAcl } from "./ext-attributes.js";
import { addChild, batches, isDevice, makeNode, typeOf, Unreadable, walk } from "./tree.js";
import type { Filesystem, Node, Reader } from "./tree.js";
import { numberAfter, requireRoom, type RawVolume } from "./volume.js";

const ROOT_INODE = 2;
const FLAGS = { encrypted: 0x800, inline: 0x10000000 };
/** A shorter symlink is kept in its inode. */
const SLOW_LINK = 60;
/** Smaller files are taken to have no holes, which saves asking about each. */
const LARGE_FILE = 256 * 1024;
/** A line of `ls -p`. A name may hold anything but a slash. */
const ENTRY = /\/(\d+)\/([0-7]+)\/(-?\d+)\/(-?\d+)\/([^/]*)\/(\d*)\/\n/g;
/** A run of blocks in `stat`, such as "(0-3):80-83". An unwritten run has "[u]", and reads as zeros. */
const RUN = /\((\d+)(?:-(\d+))?\):(\d+)/g;
/** A line of `ex -l`. An unwritten extent has "Uninit" at its end, and so does not match. */
const LEAF = /(\d+) - +(\d+) +(\d+) - +\d+ +\d+ *$/gm;

/** Reads ext2, ext3 and ext4 with debugfs, which lists the files and says where their blocks are. */
export class ExtReader implements Reader {
  readonly partition: number;
  private blockSize = 0;
  private mayBeEncrypted = false;

  constructor(private readonly volume: RawVolume) {
    this.partition = volume.partition;
  }

  async read(): Promise<Filesystem> {
    this.volume.space.require(tool("debugfs", "e2fsprogs"));
    // A filesystem that is cut short fails to open, so its size is checked for a clearer error.
    const superblock = this.volume.content.read(1024, 1024);
    this.blockSize = 1024 * 2 ** superblock.readUInt32LE(24);
    requireRoom(this.volume, superblock.readUInt32LE(4) * this.blockSize);
    const [stats = "", top = ""] = await this.ask(["stats -h", `stat <${ROOT_INODE}>`]);
    const size = numberAfter("Block count:", stats) * this.blockSize;
    requireRoom(this.volume, size);
    this.mayBeEncrypted = /^Filesystem features:.* encrypt/m.test(stats);
    const root = makeNode(this, {
      inode: ROOT_INODE,
      mode: 0o40000 | parseInt(String(numberAfter("Mode:", top)), 8),
      uid: numberAfter("User:", top) >>> 0,
      gid: numberAfter("Group:", top) >>> 0,
      size: 0,
    });
    const incomplete = await this.list(root);
    if (!this.volume.onlySizes) {
      await this.complete(incomplete);
      await this.addAttributes(root, stats);
    }
    return {
      root,
      size,
      used: size - numberAfter("Free blocks:", stats) * this.blockSize,
      features: featuresOf(stats),
      bootAreas: [[0, 1024]],
      needsRecovery: /^Filesystem features:.* needs_recovery/m.test(stats),
    };
  }

  /** `ex` costs far less than `stat`, whose many lines are written unbuffered, but needs extents. */
  async open(files: readonly Node[]): Promise<Content[]> {
    const answers = await this.ask(files.map(({ inode }) => `ex -l <${inode}>`));
    const others = (await this.openByStat(files.filter((_, index) => !answers[index]))).values();
    return files.map(({ size }, index) => {
      const answer = answers[index];
      return answer
        ? new Content(size, this.extentsOf(answer, LEAF))
        : (others.next().value as Content);
    });
  }

  private async openByStat(files: readonly Node[]): Promise<Content[]> {
    const answers = await this.ask(files.map(({ inode }) => `stat <${inode}>`));
    const inline = files.filter((_, index) => flagsOf(answers[index]) & FLAGS.inline);
    const texts = await this.ask(inline.map(({ inode }) => `cat <${inode}>`));
    const inlined = new Map(inline.map((file, index) => [file, texts[index]]));
    return files.map((file, index) => {
      const text = inlined.get(file);
      if (text !== undefined) return Content.of(Buffer.from(text, "latin1"), file.size);
      const runs = /\n(?:EXTENTS|BLOCKS):\n(.*)/.exec(answers[index] ?? "")?.[1] ?? "";
      return new Content(file.size, this.extentsOf(runs, RUN));
    });
  }

  /** Lists one level of directories at a time. Returns the nodes of which a listing says too little. */
  private async list(root: Node): Promise<Node[]> {
    const directories = new Set([root.inode]);
    const incomplete = [];
    for (let level = [root]; level.length > 0;) {
      const next = [];
      for (const batch of batches(level, 500)) {
        if (this.mayBeEncrypted) await this.requirePlain(batch);
        const answers = await this.ask(batch.map(({ inode }) => `ls -p <${inode}>`));
        for (const [index, parent] of batch.entries()) {
          for (const node of this.addEntries(parent, answers[index] ?? "")) {
            if (node.children) {
              if (directories.has(node.inode)) throw new BuildError("a directory has two parents");
              directories.add(node.inode);
              next.push(node);
            } else if (typeOf(node) !== "file" || node.size > LARGE_FILE) incomplete.push(node);
          }
        }
      }
      level = next;
    }
    return incomplete;
  }

  private async requirePlain(directories: readonly Node[]): Promise<void> {
    const answers = await this.ask(directories.map(({ inode }) => `stat <${inode}>`));
    if (answers.some((answer) => flagsOf(answer) & FLAGS.encrypted))
      throw new Unreadable("it has encrypted directories");
  }

  private *addEntries(parent: Node, listing: string): Generator<Node> {
    for (const [, inode, mode = "", uid, gid, name = "", size] of listing.matchAll(ENTRY)) {
      if (inode === "0" || name === "." || name === "..") continue;
      const node = makeNode(this, {
        inode: Number(inode),
        mode: parseInt(mode, 8),
        uid: Number(uid) >>> 0,
        gid: Number(gid) >>> 0,
        size: Number(size),
      });
      addChild(parent, detach(name), node);
      yield node;
    }
  }

  /** Adds the targets of symlinks, the numbers of devices, and the room of large files. */
  private async complete(nodes: readonly Node[]): Promise<void> {
    for (const batch of batches(nodes)) {
      const answers = await this.ask(batch.map(({ inode }) => `stat <${inode}>`));
      const slow = [];
      for (const [index, node] of batch.entries()) {
        const answer = answers[index] ?? "";
        if (isDevice(node)) {
          const [, major, minor] =
            /^[^ ]* ?Device major\/minor number: (\d+):(\d+)/m.exec(answer) ?? [];
          node.target = `${Number(major)}:${Number(minor)}`;
        } else if (typeOf(node) === "file") {
          node.room = Math.min(node.size, numberAfter("Blockcount:", answer) * 512);
        } else if (typeOf(node) === "symlink") {
          const fast = node.size < SLOW_LINK && /\nFast link dest: "(.*)"\n$/s.exec(answer);
          if (fast) node.target = detach(fast[1] ?? "");
          else slow.push(node);
        }
      }
      const contents = await this.open(slow);
      slow.forEach((node, index) => (node.target = contents[index]?.read().toString("latin1")));
    }
  }

  private async addAttributes(root: Node, stats: string): Promise<void> {
    const { blockSize, volume } = this;
    const perGroup = numberAfter("Inodes per group:", stats);
    const inodeSize = stats.includes("\nInode size:") ? numberAfter("Inode size:", stats) : 128;
    const groups = numberAfter("Inode count:", stats) / perGroup;
    const firsts = Array.from({ length: groups }, (_, group) => `imap <${group * perGroup + 1}>`);
    const tables = (await this.ask(firsts)).map((answer) => numberAfter("at block", answer));
    for (const [, node] of walk(root)) {
      const table = tables[Math.floor((node.inode - 1) / perGroup)] ?? 0;
      const position = table * blockSize + ((node.inode - 1) % perGroup) * inodeSize;
      const inode = volume.content.read(position, inodeSize);
      for (const { name, value } of attributesOf(inode, volume.content, blockSize)) {
        const [large] = Buffer.isBuffer(value) ? [] : await this.open([{ ...node, ...value }]);
        addAttribute(node, name, large?.read() ?? (value as Buffer), extAcl);
      }
    }
  }

  private extentsOf(runs: string, pattern: RegExp): Extent[] {
    const { blockSize, volume } = this;
    return [...runs.matchAll(pattern)].map(([, first, last = first, block]) => ({
      offset: Number(first) * blockSize,
      length: (Number(last) - Number(first) + 1) * blockSize,
      source: volume.content,
      position: Number(block) * blockSize,
    }));
  }

  /** The answer to each request. debugfs exits with 0 after errors, so any complaint counts as one. */
  private async ask(requests: readonly string[]): Promise<string[]> {
    if (requests.length === 0) return [];
    const { space, descriptor, start } = this.volume;
    const { bytes, errors } = await space.capture(
      ["debugfs", "-f", "-", `/proc/self/fd/3?offset=${start}`],
      {
        input: requests.map((request) => `${request}\n${space.marker}\n`).join(""),
        files: [descriptor],
        mayFail: true,
        tailLines: requests.length + 20,
        onLine: (line) => /^debugfs \d|^\s*$|does not uses? extent/.test(line),
      },
    );
    const [complaint] = errors.map((line) => line.replace(/ ?\/dev\/fd\/3[?\w=]*:?/, "").trim());
    if (complaint?.includes("unsupported"))
      throw new Unreadable("it has features that this host's debugfs does not know");
    if (complaint) throw new BuildError(`debugfs says: ${complaint}`);
    const answers = bytes.toString("latin1").split(`${space.marker}\n`);
    if (answers.length !== requests.length + 1) throw new BuildError("debugfs stopped early");
    // Each answer starts with an echo of its request.
    return answers.slice(0, -1).map((answer) => answer.slice(answer.indexOf("\n") + 1));
  }
}

/** Two of the features only say that the filesystem is mounted. */
function featuresOf(stats: string): string[] {
  const valueOf = (label: string): string =>
    new RegExp(`^${label}:\\s*(.*)`, "m").exec(stats)?.[1]?.trim() ?? "";
  const words = ["Filesystem features", "Default mount options", "Mount options"]
    .flatMap((label) => valueOf(label).split(/[ ,]/))
    .filter((word) => !["", "(none)", "needs_recovery", "orphan_present"].includes(word));
  const settings = { errors: "Errors behavior", block: "Block size", inode: "Inode size" };
  return [...words, ...Object.entries(settings).map(([name, at]) => `${name}=${valueOf(at)}`)];
}

function flagsOf(answer = ""): number {
  return Number(/ Flags: (0x[\da-f]+)/.exec(answer)?.[1]);
}

/** Copies a part of a long string, which would otherwise keep all of that string in memory. */
function detach(part: string): string {
  return Buffer.from(part, "latin1").toString("latin1");
}
