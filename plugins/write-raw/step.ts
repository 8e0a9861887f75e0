import { open, readFile } from "node:fs/promises";
import { BuildError, defineStep, key, Slot, tool, type Disk, type ImageFiles } from "vmdb2-ts";
import { occupiedAreas, readRange } from "./occupied.js";
import { MBR, overlapError, type Area } from "./areas.js";
import { plannedOverlap } from "./planned.js";
import { foresee } from "../_shared/foresee.js";

const NAME = "write-raw";
const UNITS: Readonly<Record<string, number>> = { s: 512, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

/** What earlier steps of this kind have written. */
const WRITTEN = new Slot<(Area & { disk: Disk })[]>(() => []);

const offset = key.name().map((text) => {
  const [, number, unit = ""] =
    /^(0x[\da-f]+$|\d+(?:\.\d+)?)\s*(?:(s|[kmg])(?:i?b)?|b)?$/i.exec(text) ?? [];
  const bytes = Number(number) * (UNITS[unit.toLowerCase()] ?? 1);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new BuildError(`must be a whole number of bytes, such as 8KiB, 64s or 440, not "${text}"`);
});

export default defineStep({
  name: NAME,
  summary: "Write a file, such as a boot loader, to the disk outside its partitions.",
  keys: {
    [NAME]: key.disk().about("The image file or block device."),
    offset: offset.about(
      "Where to write: in bytes, in binary units (`8KiB`), or in sectors (`64s`).",
    ),
    src: key.hostFile().optional().about("The file, on the host."),
    from: key.imagePath().optional().about("The file, in the image. Give either this or `src`."),
    tag: key
      .mountedTag()
      .optional()
      .about("For `from`: the root filesystem. By default the first that was mounted."),
  },
  effects: ({ [NAME]: disk, offset, src, from = "" }) => [
    { kind: "write", disk, offset, name: src ?? from, source: src },
  ],
  check({ src, from }, checker) {
    if (src === undefined && from === undefined)
      checker.error(
        NAME,
        'the key "src" or "from" is missing',
        '"src" is on the host, and "from" in the image',
      );
    if (src !== undefined && from !== undefined)
      checker.error("from", '"src" and "from" cannot both be given');
  },
  checkPlan(values, checker) {
    const fault = plannedOverlap(values[NAME], checker);
    if (fault) foresee(checker, "offset", fault, checker.plan);
  },
  needs: () => [tool("partx", "util-linux")],
  claims: ({ offset }) => [
    {
      title: `the firmware starts what lies at byte ${offset}`,
      unchecked: "qemu has no boot ROM of the board",
    },
  ],
  async run({ [NAME]: path, offset: start, src, from = "", tag }, { state, host, defer }) {
    const disk = await state.disk(path);
    const name = src ?? from;
    const bytes = await (src === undefined
      ? readFromImage(state.root(tag).files, from)
      : readFile(src));
    if (bytes.length === 0) throw new BuildError(`${name} is empty`, { key: src ? "src" : "from" });
    const area = { name, start, end: start + bytes.length };
    const earlier = state.get(WRITTEN).filter((other) => other.disk === disk);
    const fault = overlapError(area, [...(await occupiedAreas(host, disk)), ...earlier]);
    if (fault) throw fault;

    await using file = await open(disk.path, "r+");
    for (let done = 0; done < bytes.length;)
      done += (await file.write(bytes, done, bytes.length - done, start + done)).bytesWritten;
    if (disk.isDevice) await file.datasync();
    state.get(WRITTEN).push({ ...area, disk });
    defer(`keep ${name} on the disk`, async () => {
      // On a disk that had no table, the file may have brought one of its own.
      const late =
        !overlapError(area, [MBR]) && overlapError(area, await occupiedAreas(host, disk));
      if (late) throw late;
      if (!bytes.equals(await readRange(disk.path, area)))
        throw new BuildError("a later step wrote over it", {
          hint: "move one of them; or, if that is meant, write the changed file instead",
        });
    });
  },
});

async function readFromImage(files: ImageFiles, path: string): Promise<Buffer> {
  const stats = await files.stat(path);
  if (stats?.isFile()) return readFile(await files.resolve(path));
  throw new BuildError(stats ? `${path} is not a regular file` : `the image has no file ${path}`, {
    key: "from",
    hint: stats ? undefined : 'install it in an earlier step; for a file on the host, use "src"',
  });
}
