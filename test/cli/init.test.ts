import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { expect, test } from "../support/index.js";

const EXAMPLES = readdirSync("examples")
  .filter((file) => file.endsWith(".vmdb"))
  .map((file) => file.replace(".vmdb", ""));

const KEY = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI${"A".repeat(43)}`;

const contents = (box) =>
  readdirSync(box.directory, { recursive: true })
    .filter((name) => name !== "tmp")
    .sort();

test("init lists the examples when it is given none, or a wrong one", async ({ box }) => {
  const [none, wrong] = await Promise.all([box.run(["init"]), box.run(["init", "rpi"])]);
  expect([none.status, wrong.status]).toEqual([0, 2]);
  expect(wrong.stderr).toContain('did you mean "rpi4"?');
  for (const text of [none.stdout, wrong.stderr])
    for (const name of EXAMPLES) expect(text).toMatch(new RegExp(`^  ${name} +\\w.*\\.$`, "m"));
  expect(contents(box)).toEqual([]);
});

test.for(EXAMPLES)("init %s writes all that the spec needs", async (name, { box }) => {
  const { stdout } = await box.run(["init", name]);
  expect(stdout).toMatch(new RegExp(`vmdb2-ts .* ${name}\\.vmdb`));
  const options = ["--dry-run", "-o", "my.img", "--variable", `admin_key=${KEY}`];
  const plan = await box.run([...options, `${name}.vmdb`]);
  expect(plan.stderr).not.toContain("cannot find the file");
  expect(plan).toMatchObject({ status: 0, stdout: expect.stringContaining("mkimg: my.img") });
});

test("init writes only what is needed, and shares unchanged includes", async ({ box }) => {
  await box.run(["init", "ansible"]);
  expect(contents(box)).toEqual([
    "ansible.vmdb",
    "ansible.yml",
    "common",
    "common/bios-disk.vmdb",
    "common/debian.vmdb",
  ]);
  expect((await box.run(["init", "uefi.vmdb"])).stdout).toContain(
    "Wrote uefi.vmdb, common/uefi-disk.vmdb, common/network.vmdb.",
  );
});

test("init writes nothing if a file or a link is in the way", async ({ box }) => {
  box.write("common", "mine");
  symlinkSync("nowhere", box.path("ansible.yml"));
  expect(await box.run(["init", "ansible"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("these exist: common, ansible.yml\n"),
  });
  expect(contents(box)).toEqual(["ansible.yml", "common"]);
});

test("init keeps an include that was edited", async ({ box }) => {
  mkdirSync(box.path("common"));
  const edited = box.write("common/network.vmdb", "mine");
  expect((await box.run(["init", "uefi"])).status).toBe(1);
  expect(contents(box)).toEqual(["common", "common/network.vmdb"]);
  expect(readFileSync(edited, "utf8")).toBe("mine");
});
