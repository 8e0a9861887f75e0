import {
  buildTest,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  partitionSteps,
  THOROUGH,
} from "../support/index.js";

const PLUGIN = `import { defineStep, key } from "vmdb2-ts";
const step = (name, run, more) => defineStep({ name, summary: "", keys: { [name]: key.name() }, run, ...more });
export default [
  step("phase", ({ phase }, { during, host }) => during(phase, async () => host.info("in " + phase))),
  step("old", (_, { state, afterSealing, defer, host }) => {
    defer("", () => host.info("in teardown"));
    afterSealing(async () => host.info("in afterSealing"));
    state.root().atEnd(async () => host.info("in atEnd"));
  }),
  step("late", (_, { during }) => during("checks", async () => during("changes", async () => {}))),
  step("outdate", (_, { state }) => state.root().initramfs.outdate()),
  step("parameter", ({ parameter }, { state }) => state.root().commandLine.edit(parameter, (line) => [...line, parameter])),
  step("own-loader", (values, { state, during }) => {
    const { files, commandLine } = state.root();
    const write = (line) => files.write("/boot/own.conf", line.join(" "));
    during("changes", () => write([values["own-loader"]]));
    during("loaders", () => write(commandLine.take([values["own-loader"]]) ?? []));
  }, {
    loader: { signs: { own: /\\/own\\.conf$/ }, files: ["own.conf"] },
    effects: () => [{ kind: "loader", root: "root", name: "own", takesEdits: true }],
  }),
];`;

function withPlugin(box) {
  return ["--plugin", box.write("steps.ts", PLUGIN), "--verbose"];
}

buildTest("work at the end runs by phase, whatever the order of the steps", async ({ box }) => {
  const phases = ["loaders", "hashes", "checks", "changes"].map((phase) => ({ phase }));
  const { stdout, stderr } = await box.build(
    [...diskSteps(), { old: "x" }, ...phases],
    withPlugin(box),
  );
  expect((stdout + stderr).match(/(?<=^ *in )\w+$/gm).join(" ")).toBe(
    "atEnd changes checks hashes afterSealing loaders teardown",
  );
});

buildTest.for([
  [{ late: "x" }, /\(late\): work for the phase "changes" was registered after it/],
  [{ parameter: "a=1" }, /no boot loader passes a=1 to the kernel/],
  [{ "own-loader": "root=LABEL=absent" }, /own.conf:1 names the LABEL "absent"/],
])(
  "what would be lost at the end fails the build: %j",
  THOROUGH,
  async ([step, message], { box }) => {
    const { status, stderr } = await box.attempt(
      [...diskSteps(), step],
      [...withPlugin(box), "--strict"],
    );
    expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  },
);

buildTest("a plugin's loader gets the root hash from verity", THOROUGH, async ({ box, needs }) => {
  needs("mkfs.erofs", "veritysetup");
  const dpkg = ["cryptsetup-bin", "initramfs-tools"].map(
    (name) => `Package: ${name}\nStatus: install ok installed\n`,
  );
  const steps = [
    ...partitionSteps("gpt", ["boot", "root", "hash"], [1, 9, 25, 27]),
    ...[
      { mkfs: "ext2", partition: "boot" },
      { mkfs: "erofs", partition: "root" },
    ],
    ...[{ mount: "root" }, { mount: "boot", "mount-on": "root", dirname: "/boot" }],
    { "create-file": "/var/lib/dpkg/status", contents: dpkg.join("\n") },
    { "create-file": "/usr/share/initramfs-tools/hook-functions", contents: "" },
    ...[{ "own-loader": "quiet" }, { verity: "root", hash: "hash" }],
  ];
  await box.build(steps, withPlugin(box));
  expect(box.image().read("/own.conf")).toMatch(
    /^root=.dev.mapper.root ro roothash=\w{64} .* quiet$/,
  );
});

const MAKE = "gzip </etc/setting >/boot/initrd.img-1; zcat /boot/initrd.img-1 >/boot/contents";
const KERNEL = [
  ...diskSteps(),
  ...busyboxSteps(),
  {
    "create-file": "/usr/sbin/update-initramfs",
    perm: "0755",
    contents: `#!/bin/sh\necho renewed; ${MAKE}`,
  },
  { "create-file": "/usr/share/initramfs-tools/hook-functions", contents: "" },
  inImage(`mkdir -p /boot; echo old >/etc/setting; touch /boot/vmlinuz-1; ${MAKE}`),
];
const change = (text) => [inImage(`echo ${text} >/etc/setting`), { outdate: "x" }];

buildTest(
  "an initramfs that is out of date is renewed once, and that is cached",
  THOROUGH,
  async ({ box }) => {
    const flags = [...withPlugin(box), "--cache-dir=cache"];
    const outcome = async (steps, more = []) => {
      const { stdout, stderr } = await box.build([...KERNEL, ...steps], [...flags, ...more]);
      return [
        (stdout + stderr).match(/^\W*renewed$/gm)?.length ?? 0,
        box.image().read("/boot/contents"),
      ];
    };
    expect(await outcome([...change("a"), ...change("b")])).toEqual([1, "b\n"]);
    expect(await outcome([...change("a"), ...change("b")])).toEqual([0, "b\n"]);
    expect(await outcome([...change("a"), ...change("c")])).toEqual([1, "c\n"]);
    expect(await outcome([...change("d"), inImage(MAKE)])).toEqual([0, "d\n"]);

    const tarball = ["--rootfs-tarball=root.tar"];
    expect(await outcome([...change("e"), { "cache-rootfs": "root" }], tarball)).toEqual([
      1,
      "e\n",
    ]);
    await box.build([...diskSteps(), { "unpack-rootfs": "root" }], tarball);
    expect(box.image().read("/boot/contents")).toBe("e\n");
  },
);
