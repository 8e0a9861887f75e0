import assert from "node:assert/strict";
import { canStage, defineStep, FILESYSTEM_TYPES, filesystemTools, key } from "vmdb2-ts";
import type { Disk, Filesystem, Mount, State, Volume } from "vmdb2-ts";

const storage = defineStep({
  name: "storage",
  summary: "Make an image with two volumes.",
  keys: {
    storage: key.outputFile(),
    root: key.newTag(),
  },
  needs: (_, { backend }) => ["volumes", ...filesystemTools("ext4", backend)],
  async run({ storage: path, root }, { state }) {
    assert.ok(FILESYSTEM_TYPES.includes("xfs"));
    assert.deepEqual([canStage("ext4"), canStage("xfs")], [true, false]);
    const disk: Disk = await state.createImage(path, 40 * 2 ** 20);
    assert.equal(await state.disk(path), disk);
    assert.ok(disk.path.endsWith(path));
    assert.deepEqual([disk.isNew, disk.isDevice], [true, false]);

    await disk.makeTable("gpt");
    const common = { kind: "primary", filesystem: "ext2" };
    const first = await disk.addPartition({ ...common, start: "1MiB", end: "30MiB" });
    const second = await disk.addPartition({ ...common, start: "30MiB", end: "100%" });
    await disk.setFlag(first, "legacy_boot", true);
    assert.equal((await disk.partitions())[1]?.start, 30 * 2 ** 20);
    assert.equal((await disk.attach()).length, 2);
    assert.notEqual(await disk.device(), await first.device());

    state.tag(root, first);
    state.tag("data", second);
    assert.deepEqual(
      state.volumes.map(({ tag }) => tag),
      [root, "data"],
    );
    assert.equal(first.disk, disk);
    await format(state, first);
    await format(state, second);
  },
});

const attach = defineStep({
  name: "attach",
  summary: "Mount both volumes.",
  keys: { attach: key.tag({ mounts: true }) },
  run: ({ attach }, { state }) => mount(state, attach),
});

export default [storage, attach];

async function format(state: State, volume: Volume): Promise<void> {
  assert.equal((await volume.partition())?.table, "gpt");
  assert.deepEqual([volume.stack().length, volume.isEncrypted()], [1, false]);
  assert.equal(volume.mapping, undefined);
  assert.equal(await volume.probe(), undefined);
  await state.format(volume.tag, { type: "ext4", label: volume.tag, options: ["-m", "0"] });
  const { type, label, uuid }: Filesystem = await volume.filesystem();
  assert.deepEqual([type, label, uuid.length], ["ext4", volume.tag, 36]);
}

async function mount(state: State, tag: string): Promise<void> {
  const top: Mount = await state.mount(tag, { zeroFree: false });
  const data = await state.mount("data", { at: { on: tag, path: "/data" }, implicit: true });
  assert.equal(state.mountOf("data"), data);
  assert.deepEqual(
    state.mountsWith("data").map(({ path }) => path),
    ["/", "/data"],
  );
  assert.equal(data.root, top);
  assert.equal(top.volume, state.volume(tag));
  assert.equal(top.directory, state.root().directory);
  assert.deepEqual([top.type, top.zeroFree, data.implicit], ["ext4", false, true]);
  assert.ok((top.capacity ?? 0) <= 29 * 2 ** 20);
}
