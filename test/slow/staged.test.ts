import { asNobody, buildTest, expect, sh, tableOf, treeOf } from "../support/index.js";
import { BUILD_SPECIFIC, buildSpec, inCheckout } from "./support.js";

// base.vmdb is compared in the same ways by the tests of containers and of the lock.
const SPEC = inCheckout("examples/uefi.vmdb");
const ROOT = 2;

/** Builds DIRECTORY/test.img, reproducibly. */
async function buildAsNobody(box, directory, { env = {}, umask = "022", flags = [] } = {}) {
  sh(`mkdir -p ${directory}`, box.directory);
  const enter = ["sh", "-c", `umask ${umask}; cd ${directory}; exec "$@"`, "sh"];
  const outcome = await box.run(["--output=test.img", ...flags, SPEC], {
    under: [...asNobody(box).under, ...enter],
    env: { SOURCE_DATE_EPOCH: "1750000000", ...env },
  });
  expect(outcome.status, outcome.stderr).toBe(0);
  return outcome.stdout;
}

buildTest("uefi.vmdb is reproducible, cold and cached", async ({ box }) => {
  await buildAsNobody(box, "one", { flags: ["--no-cache"] });
  await buildAsNobody(box, "two", { env: { TZ: "Asia/Tokyo" }, umask: "077" });
  const cached = await buildAsNobody(box, "three");
  expect(cached).toMatch(/bootstrap .*from the cache[^]*install.*from the cache/);
  expect(cached).not.toContain("not in the cache");
  const tree = (directory) => treeOf(box, `${directory}/test.img`, ROOT);
  for (const other of ["two", "three"]) expect(tree(other).differences(tree("one"))).toEqual([]);
  expect(new Set(sh("sha256sum */test.img", box.directory).match(/^\w+/gm)).size).toBe(1);
});

buildTest("uefi.vmdb is the same system on both back ends", async ({ box }) => {
  await buildSpec(box, SPEC, "--backend=loop");
  sh("mv test.img loop.img", box.directory);
  await buildAsNobody(box, "user", { env: { SOURCE_DATE_EPOCH: undefined } });
  const table = (name) =>
    tableOf(box.path(name)).partitions.map(({ start, size, type, name }) => [
      start,
      size,
      type,
      name,
    ]);
  expect(table("user/test.img")).toEqual(table("loop.img"));
  const differences = treeOf(box, "user/test.img", ROOT).differences(treeOf(box, "loop.img", ROOT));
  expect(differences.filter((path) => !BUILD_SPECIFIC.test(path))).toEqual([]);
  sh(`e2fsck -fn user/test.img?offset=${table("loop.img")[ROOT - 1][0] * 512}`, box.directory);
});
