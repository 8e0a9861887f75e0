import { readFileSync } from "node:fs";
import fc from "fast-check";
import { certificatesIn } from "../../plugins/ab/certificates.js";
import { remarksOn } from "../support/disks.js";
import { buildTest, expect, partitionSteps, sh, test, THOROUGH } from "../support/index.js";
import { makeSigningKey } from "../support/secure-boot.js";

// test/slow/ab builds whole releases, and smoke/updates.md boots them.

const TAGS = ["boot", "root", "spare", "hash", "hash2", "data"];
const ab = { ab: "spare", compatible: "toaster", version: "1.10" };
const grub = { grub: "uefi", tag: "root", efi: "hash" };
const sealed = [
  { verity: "root", hash: "hash" },
  { "systemd-boot": "root", efi: "boot", uki: true },
];

const system = ({
  root = "ext4",
  boot = "vfat",
  at = "/boot/grub",
  data = "/data",
  ...more
} = {}) => [
  ...partitionSteps(
    more.table ?? "gpt",
    more.tags ?? TAGS,
    more.marks ?? [1, 9, 19, 29, 30, 31, 40],
  ),
  { mkfs: boot, partition: "boot" },
  { mkfs: root, partition: "root" },
  { mkfs: more.dataType ?? "ext4", partition: "data" },
  { mount: "root" },
  ...(more.base ? [{ debootstrap: "trixie", arch: "amd64", target: "root", ...more.base }] : []),
  { mount: "boot", "mount-on": "root", dirname: at },
  { mount: "data", "mount-on": "root", dirname: data },
  { persist: "data", paths: more.paths ?? [] },
];
const erofs = system({ root: "erofs", at: "/boot/efi" });
const uBoot = { ...ab, "u-boot": "boot" };

test.for([
  [[...system(), ab, grub]],
  [[...system(), grub, ab]],
  [[...erofs, ...sealed, { ...ab, "spare-hash": "hash2" }]],
  [[...system({ base: { arch: "armhf" } }), uBoot]],
])("a system that can fall back plans without a remark: %#", async ([steps]) => {
  expect(await remarksOn(steps)).toEqual([]);
});

test.for([
  [[...system().slice(0, -1), ab, grub], /error: an update would take the device's identity/],
  [[...system(), ab], /error: no boot loader chooses/],
  [[...system(), uBoot, grub], /error: the system has both U-Boot and GRUB/],
  [
    [...system(), ab, { grub: "ieee1275", tag: "root", prep: "hash" }],
    /error: GRUB, .* not been shown/,
  ],
  [[...system({ at: "/efi" }), ab, sealed[1]], /error: systemd-boot, .* not been shown/],
  [
    [...system({ base: { arch: "riscv64" } }), uBoot],
    /error: U-Boot has not been shown .* riscv64/,
  ],
  [[...system({ at: "/mnt" }), ab, grub], /error: GRUB's own files must lie outside/],
  [[...system({ boot: "btrfs" }), ab, grub], /error: GRUB cannot count tries on btrfs/],
  [[...system({ boot: "ext4" }), uBoot], /error: "boot" must be vfat/],
  [[...system({ root: "btrfs" }), ab, grub], /error: with this loader a slot must be ext4/],
  [[...system({ at: "/boot" }), uBoot], /error: \/boot is on "boot", where an update would not/],
  [[...system({ data: "/var" }), ab, grub], /error: \/var\/lib\/dpkg is on "data"/],
  [[...system({ paths: "/var" }), ab, grub], /warning: persist keeps \/var, so what apt/],
  [[...system({ base: { debootstrap: "bookworm" } }), ab, grub], /error: .* RAUC of Debian 13/],
  [[...system(), { ...ab, ab: "data" }, grub], /error: an update would overwrite "data"/],
  [[...erofs, ...sealed, { ...ab, "spare-hash": "spare" }], /error: .* overwrite "spare"/],
  [[...erofs, ...sealed, { ...ab, "spare-hash": "hash" }], /error: .* overwrite "hash"/],
  [[...erofs, ...sealed, ab], /error: with verity, the key "spare-hash"/],
  [[...system(), { ...ab, "kernel-params": "quiet" }, grub], /error: give the kernel's param/],
  [[...system(), ab, grub, ab], /error: a spec can have only one ab step/],
  [[...system(), { ...ab, bundle: "a.raucb" }, grub], /error: a bundle needs "sign-key"/],
  [[...system(), { ...ab, compatible: "a\n[keyring]" }, grub], /error: "compatible" must be/],
  [[...system(), { ...ab, previous: "{{ output }}" }, grub], /error: .* that this build replaces/],
  [
    [...system(), { cryptsetup: "hash2", name: "secret", password: "x" }, ab, grub],
    /error: "secret" is on LUKS or LVM/,
  ],
])("any other is refused while planning: %#", async ([steps, remark]) => {
  expect(await remarksOn(steps)).toEqual([expect.stringMatching(remark)]);
});

test("a wrong key is refused, and a right one never joins its certificate", async ({
  box,
  needs,
}) => {
  needs("openssl");
  const [ours, other] = [makeSigningKey(box, "ours", "ed25519"), makeSigningKey(box, "other")];
  const remarks = async (keys) => (await remarksOn([...system(), { ...ab, ...keys }, grub])).join();
  const [certificate, key] = [ours["sign-cert"], ours["sign-key"]];
  expect(await remarks({ certificate, "sign-key": key })).toBe("");
  expect(await remarks({ certificate, "sign-key": other["sign-key"] })).toContain("is not the key");
  expect(await remarks({ certificate: key })).toContain("not a file with certificates");
  sh("cat ours.crt ours.key other.crt >all.pem", box.directory);
  expect(certificatesIn(box.path("all.pem"))).toBe(
    `${sh("cat ours.crt other.crt", box.directory)}\n`,
  );
});

const small = { tags: ["boot", "root", "spare", "data"], marks: [1, 9, 19, 29, 40] };

buildTest.for(["gpt", "msdos"])(
  "a release that would not fit a device with %s fails at once",
  THOROUGH,
  async (table, { box, needs }) => {
    needs("sfdisk", "mkfs.vfat", "mkimage");
    // The step needs apt, so this plugin makes a disk with the same ids.
    const plugin = box.write(
      "ids.ts",
      `import { defineStep, key } from "vmdb2-ts";
      import { Layout } from "${process.cwd()}/dist/plugins/ab/layout.js";
      export default defineStep({ name: "ids", summary: "", keys: { ids: key.name() }, async run({ ids }, context) {
        await (await Layout.read(context, "root", ids)).apply(context.state.root().files, "root");
      } });`,
    );
    const earlier = [...system({ ...small, table }).slice(0, -1), { ids: "toaster" }];
    await box.build(earlier, ["--plugin", plugin, "--output=old.img"]);
    // Devices in the field have these ids, so no release may derive others.
    const rootId = { gpt: "d1047bdb-dab6-4b9c-8060-5caa1e669f83", msdos: "f9b23aad-02" }[table];
    expect(sh("partx --raw --noheadings --output UUID --nr 2 - old.img", box.directory)).toBe(
      rootId,
    );
    const failure = async (changes, keys = {}) => {
      const steps = [
        ...system({ ...small, table, ...changes }),
        { ...uBoot, previous: "old.img", ...keys },
      ];
      return (await box.attempt(steps)).stderr;
    };
    expect(await failure({ marks: [1, 9, 20, 31, 40] })).toContain(
      '"root" has 10 MiB there, and needs 11 MiB',
    );
    expect(await failure({ marks: [1, 9, 20, 29, 40] })).toContain(
      '"spare" has 9 MiB, and is smaller',
    );
    expect(await failure({ dataType: "ext2" })).toContain('"data" is ext4 there, and not ext2');
    expect(await failure({ tags: ["boot", "root", "data", "spare"] })).toContain(
      "no partition with the id",
    );
    expect(await failure({}, { compatible: "kettle" })).toContain("no partition with the id");
    expect(await failure({}, { previous: "ids.ts" })).toContain("has no partition table");
    expect(await failure({ marks: [1, 9, 18, 29, 50] })).not.toContain("does not fit");
  },
);

/** The two ways to store the states: how a device starts, and how its loader counts a try. */
const STORES = {
  file: {
    start: String.raw`printf 'ab_first=A\nab_A=good\nab_B=bad\n' >ab.env`,
    // U-Boot pads the file with zeros.
    count: (slot, left) =>
      `tr -d '\\0' <ab.env | sed '/^#/d; s/^ab_${slot}=.*/ab_${slot}=${left}/' >new; truncate -s 512 new; mv new ab.env`,
  },
  entries: {
    start: "mkdir -p loader/entries; echo >loader/entries/ab-9-A.conf",
    count: (slot, left) =>
      `old=$(echo loader/entries/ab-*-${slot}+*); mv $old \${old%+*}+${left}-1.conf`,
  },
};

test.for(Object.keys(STORES))(
  "the back end follows its rules, and always keeps a good slot, in %s",
  THOROUGH,
  (store, { box }) => {
    const read = (name) => readFileSync(`plugins/ab/device/${name}.sh`, "utf8");
    box.write("backend", read("backend").replaceAll("/usr/lib/ab", box.directory));
    // Flushing the host's whole filesystem would be slow.
    box.write("settings", "BOOT=. TRIES=2; sync() { :; }");
    box.write("store", read(`store-in-${store}`));
    const actions = fc.tuple(
      fc.constantFrom("primary", "good", "bad", "try"),
      fc.constantFrom("A", "B"),
    );
    fc.assert(
      fc.property(fc.array(actions, { minLength: 6, maxLength: 10 }), (list) => {
        const model = { first: "A", A: "good", B: "bad" };
        const other = (slot) => (slot === "A" ? "B" : "A");
        const stateOf = (slot) => (model[slot] === "good" || model[slot] > 0 ? "good" : "bad");
        const [script, expected] = [["rm -rf loader ab.env", STORES[store].start], []];
        for (const [action, slot] of list) {
          if (action === "try" && model[slot] > 0)
            script.push(STORES[store].count(slot, --model[slot]));
          if (action === "try") continue;
          const command =
            action === "primary" ? `set-primary ${slot}` : `set-state ${slot} ${action}`;
          script.push(`sh backend ${command} 2>/dev/null || echo refused`);
          if (action === "bad" && model[other(slot)] !== "good") expected.push("refused");
          else if (action !== "primary") model[slot] = action;
          else Object.assign(model, { first: slot, [slot]: model[slot] === "good" ? "good" : 2 });
          // A bad slot has no entry, and so no place in the order.
          if (store === "entries" && model[slot] === "bad") model.first = other(slot);
          script.push("sh backend get-primary; sh backend get-state A; sh backend get-state B");
          const primary = stateOf(model.first) === "good" ? model.first : other(model.first);
          expected.push(primary, stateOf("A"), stateOf("B"));
          expect([model.A, model.B]).toContain("good");
        }
        expect(sh(script.join("\n"), box.directory)).toBe(expected.join("\n"));
      }),
      { numRuns: 8 },
    );
  },
);
