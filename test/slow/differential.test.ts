import { fetchVmdb2 } from "../../bench/vmdb2.js";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, expect, tableOf } from "../support/index.js";

const FILES = String.raw`
  - create-dir: /srv/private
    perm: 0750
    uid: 12
    gid: 34
  - create-file: /srv/clip
    contents: |
      {{ 6 * 7 }} <&> {% if [] %}no{% endif %} #}
      {{ output | length > 0 }}
  - create-file: /srv/keep
    perm: 0600
    uid: 5
    contents: |+
      é

  - copy-file: /srv/copied
    src: tree/run
    perm: 0755
    gid: 7
  - root-fs: /
    shell: |
      echo "from the host" > "$ROOT/srv/host"
`;

const DISKS = {
  msdos: `steps:
  - {mkimg: "{{ output }}", size: 1.5G}
  - {mklabel: msdos, device: "{{ output }}"}
  - {mkpart: primary, device: "{{ output }}", start: 16M, end: 20%, fs-type: fat32, tag: fat}
  - {mkpart: primary, device: "{{ output }}", start: 20%, end: 100%, tag: /}
  - {kpartx: "{{ output }}"}
  - {mkfs: vfat, partition: fat, label: FIRMWARE}
  - {mkfs: ext4, partition: /, label: system}
  - mount: /
  - {debootstrap: bookworm, target: /, mirror: "MIRROR", variant: minbase}
  - {apt: install, tag: /, packages: [less, file]}
  - {chroot: /, shell: "id -u > /srv/inside"}${FILES}`,
  gpt: `steps:
  - {mkimg: "{{ output }}", size: 1500M}
  - {mklabel: gpt, device: "{{ output }}"}
  - {mkpart: first, device: "{{ output }}", start: 0%, end: 1024MIB, tag: data}
  - {mkpart: primary, device: "{{ output }}", start: 1024MIB, end: 100%, tag: /}
  - {kpartx: "{{ output }}"}
  - {mkfs: ext2, partition: data, label: data}
  - {mkfs: ext4, partition: /}
  - mount: /
  - create-dir: /srv${FILES}`,
};

function describe(box, name) {
  const { label, partitions } = tableOf(box.path(name));
  const root = box.image(name, 2);
  const files = root.list("/srv").map((file) => {
    const { type, mode, uid, gid } = root.stat(`/srv/${file}`);
    return {
      file,
      type,
      mode,
      uid,
      gid,
      bytes: type === "regular" ? root.read(`/srv/${file}`) : undefined,
    };
  });
  return {
    label,
    partitions: partitions.map(({ start, size, type, name: title, bootable }) => ({
      start,
      size,
      type,
      title,
      bootable,
    })),
    filesystems: [1, 2]
      .map((n) => box.image(name, n).probe())
      .map(({ TYPE, LABEL }) => ({ TYPE, LABEL })),
    packages: root.read("/var/lib/dpkg/status")?.match(/(?<=^Package: ).*/gm),
    files,
  };
}

buildTest.for(Object.keys(DISKS))(
  "vmdb2 and vmdb2-ts make the same %s image",
  async (disk, { box }) => {
    const vmdb2 = await fetchVmdb2(box.path("theirs"));
    box.write("tree/run", "#!/bin/sh\n", 0o600);
    box.write("test.vmdb", DISKS[disk].replace("MIRROR", await hostMirror(new Runner())));

    await vmdb2.run(["--output", "theirs.img", "test.vmdb"], box.directory);
    expect(await box.run(["--strict", "--output", "ours.img", "test.vmdb"])).toMatchObject({
      status: 0,
    });

    const [theirs, ours] = [describe(box, "theirs.img"), describe(box, "ours.img")];
    expect(ours.files.length).toBeGreaterThanOrEqual(5);
    expect(ours).toEqual({
      ...theirs,
      packages: theirs.packages?.filter((name) => !name.includes("eatmydata")),
    });
  },
);
