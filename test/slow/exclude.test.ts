import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, diskSteps, expect, sh } from "../support/index.js";
import { CACHE } from "./support.js";

const base = { debootstrap: "bookworm", target: "root", variant: "minbase" };
const include = ["nano", "less"];
// apt depends on gpgv.
const exclude = ["e2fsprogs", "tzdata", "nano", "gpgv"];

async function build(box, steps) {
  const flags = [`--cache-dir=${CACHE}`];
  const { stderr } = await box.build([...diskSteps({ size: "1G" }), ...steps], flags);
  const status = box.image().read("/var/lib/dpkg/status");
  return { stderr, installed: status.match(/(?<=^Package: ).*/gm).sort() };
}

buildTest.for(["mmdebstrap", "debootstrap"])(
  "with exclude, %s installs what debootstrap lists",
  async (tool, { box }) => {
    const occupant = tool === "debootstrap" ? [{ "create-dir": "/mine" }] : [];
    const step = { ...base, include, exclude, require_empty_target: false };
    const { stderr, installed } = await build(box, [...occupant, step]);
    expect(box.image().stat("/var/log/bootstrap.log") !== undefined).toBe(tool === "debootstrap");
    const listed = sh(
      `debootstrap --print-debs --variant=minbase --include=${include} --exclude=${exclude} bookworm empty ${await hostMirror(new Runner())}`,
      box.directory,
    );
    expect(installed).toEqual([...new Set(listed.trim().split(/\s+/))].sort());
    expect(installed.filter((name) => exclude.includes(name))).toEqual(["gpgv"]);
    expect(stderr.match(/\S+(?= is installed in spite)/g)).toEqual(["gpgv"]);
  },
);

buildTest("the cache tells one exclude from another", async ({ box }) => {
  expect((await build(box, [{ ...base, include, exclude }])).installed).not.toContain("nano");
  expect((await build(box, [{ ...base, include }])).installed).toContain("nano");
});
