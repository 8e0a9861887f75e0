import { expectAgreement, MAKERS } from "../inspect/random-changes.js";
import { expected, json, mountedTree, reported, withMounts } from "../inspect/support.js";
import { buildTest, expect, tableOf } from "../support/index.js";
import { buildSpec, inCheckout, install } from "./support.js";

const kinds = Object.keys(MAKERS);

buildTest.for(kinds.map((kind, index) => [kind, kinds.at(index - 1), index + 2]))(
  "diff of %s and %s agrees with the mounted trees",
  async ([first, second, sample], { box }) => {
    install(
      "python3",
      "btrfs-progs",
      "erofs-utils",
      "squashfs-tools",
      "xfsprogs",
      "acl",
      "libcap2-bin",
    );
    await expectAgreement(box, first, second, sample);
  },
);

// IMAGE names an amd64 image with Debian on its first partition, to use instead of building one.
buildTest("diff of two Debian images agrees with their mounted trees", async ({ box }) => {
  install("python3");
  const { IMAGE: given } = process.env;
  if (!given) await buildSpec(box, inCheckout("examples/base.vmdb"));
  const old = given ?? box.path("test.img");
  const [{ start }] = tableOf(old).partitions;
  const mount = (image, mode) => `mount -o ${mode},offset=${start * 512} '${image}' view`;
  withMounts(
    box,
    `cp --sparse=always '${old}' new.img; ${mount("new.img", "rw")}
    chroot view dpkg --purge --force-all sed 2>&1
    echo >>view/usr/bin/ldd; chmod 600 view/etc/issue; chown 7 view/srv; umount view`,
  );

  const report = await json(box, ["diff", old, "new.img"]);
  const trees = [old, "new.img"].map((image) => mountedTree(box, mount(image, "ro")));
  expect(reported(report)).toEqual(expected(...trees));
  expect(report.packages).toMatchObject([{ name: "sed", change: "removed" }]);
  expect(report.packages[0].files.map(({ path }) => path)).toContain("/usr/bin/sed");
  expect(report.files.map(({ path }) => path)).toEqual(
    expect.arrayContaining(["/usr/bin/ldd", "/etc/issue", "/srv"]),
  );
});
