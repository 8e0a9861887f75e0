import { asNobody, buildTest, expect, sh, tableOf, treeOf } from "../support/index.js";
import { BUILD_SPECIFIC, buildSpec, inCheckout } from "./support.js";

const EXAMPLES = [
  ["base", 1],
  ["uefi", 2],
];

async function buildAsNobody(
  box,
  example,
  directory,
  { env = {}, umask = "022", flags = [] } = {},
) {
  sh(`mkdir -p ${directory}`, box.directory);
  const under = [
    ...asNobody(box).under,
    "sh",
    "-c",
    `umask ${umask}; cd ${directory}; exec "$@"`,
    "sh",
  ];
  const outcome = await box.run(
    ["--output=test.img", ...flags, inCheckout(`examples/${example}.vmdb`)],
    { under, env },
  );
  expect(outcome.status, outcome.stderr).toBe(0);
  return outcome.stdout;
}

buildTest.for(EXAMPLES)(
  "%s.vmdb is the same system on both back ends",
  async ([example, root], { box }) => {
    await buildSpec(box, inCheckout(`examples/${example}.vmdb`), "--backend=loop");
    await buildAsNobody(box, example, "user");
    const table = (name) =>
      tableOf(box.path(name)).partitions.map(({ start, size, type, name }) => [
        start,
        size,
        type,
        name,
      ]);
    expect(table("user/test.img")).toEqual(table("test.img"));
    const differences = treeOf(box, "user/test.img", root).differences(
      treeOf(box, "test.img", root),
    );
    expect(differences.filter((path) => !BUILD_SPECIFIC.test(path))).toEqual([]);
    sh(`e2fsck -fn user/test.img?offset=${table("test.img")[root - 1][0] * 512}`, box.directory);
  },
);

buildTest.for(EXAMPLES)(
  "%s.vmdb is reproducible, cold and cached",
  async ([example, root], { box }) => {
    const env = { SOURCE_DATE_EPOCH: "1750000000" };
    await buildAsNobody(box, example, "one", { env, flags: ["--no-cache"] });
    await buildAsNobody(box, example, "two", { env: { ...env, TZ: "Asia/Tokyo" }, umask: "077" });
    const cached = await buildAsNobody(box, example, "three", { env });
    expect(cached).toMatch(/bootstrap .*from the cache[^]*install.*from the cache/);
    expect(cached).not.toContain("not in the cache");
    for (const other of ["two", "three"])
      expect(
        treeOf(box, `${other}/test.img`, root).differences(treeOf(box, "one/test.img", root)),
      ).toEqual([]);
    expect(new Set(sh("sha256sum */test.img", box.directory).match(/^\w+/gm)).size).toBe(1);
  },
);
