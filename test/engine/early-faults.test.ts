import { diskSteps, expect, inImage, onHost, problemsOf, test } from "../support/index.js";

const unless = "rootfs_unpacked";
const unpack = { "unpack-rootfs": "root" };
const bootstrap = (arch, more?) => ({ debootstrap: "trixie", target: "root", arch, ...more });
const install = (...packages) => ({ apt: "install", tag: "root", packages });
const bios = { grub: "bios", tag: "root" };
const second = (type, tag = "b") => [
  { mkpart: "primary", device: "{{ output }}", start: "90%", end: "100%", tag },
  { mkfs: type, partition: tag },
];
const atBoot = (mount, more?) => ({ mount, "mount-on": "root", dirname: "/boot", ...more });

/** The errors and warnings of steps that follow a mounted root. */
async function found(...steps) {
  const problems = await problemsOf(JSON.stringify({ steps: [...diskSteps(), ...steps] }));
  return problems
    .filter(({ severity }) => severity !== "note")
    .map(({ severity, message }) => `${severity}: ${message}`)
    .join("\n");
}

test.for([
  [[{ mount: "root" }], /^error: "root" is already mounted, from the mount step on line 1$/],
  [[{ mkfs: "ext4", partition: "root" }], /^error: "root" is already mounted/],
  [[...second("ext4"), atBoot("b", { "fs-tag": "c" }), { mount: "c" }], /^error: "c" is already/],
  [[unpack, { mount: "root", unless }], /^warning: "root" may be already mounted/],
  [[...second("ext4"), unpack, atBoot("b", { unless }), atBoot("b")], /^warning: "b" may be/],
  [[...second("swap"), atBoot("b")], /^error: "b" is swap space/],
  [[...second("swap"), onHost("mkfs.ext4 $X"), atBoot("b")], /^$/],
  [[...second("ext4"), ...second("ext4", "c"), atBoot("b"), atBoot("c")], /^warning: .* hidden$/],
  [[...second("ext4"), atBoot("b", { keep_resolvconf: true })], /^warning: .* does nothing/],
])("mounts are followed through the plan (%#)", async ([steps, expected]) => {
  expect(await found(...steps)).toMatch(expected);
});

test("a mount under an include's unless is not certain", async ({ box }) => {
  const include = box.write("more.vmdb", "steps:\n- mount: root\n");
  expect(await found(unpack, { include, unless })).toMatch(/^warning: "root" may be/);
});

test.for([
  [[bootstrap("arm64"), bios], /^error: "grub: bios" does not work on arm64$/],
  [[bootstrap("arm64"), inImage("./convert"), bios], /^warning: .* does not work on arm64$/],
  [[unpack, bootstrap("arm64", { unless }), bios], /^warning: .* does not work on arm64$/],
  [[bootstrap("arm64"), onHost("tar -C $ROOT -xf other.tar"), bios], /^warning: /],
  [[unpack, bios], /^$/],
  [[bootstrap("i386"), bios], /^$/],
  [[bootstrap("arm64"), install("linux-image-amd64")], /^warning: .* the image is arm64$/],
  [[bootstrap("armhf"), install("linux-image-armmp", "linux-image-amd64:amd64")], /^$/],
])("what the architecture lacks is reported (%#)", async ([steps, expected]) => {
  expect(await found(...steps)).toMatch(expected);
});

test.for([
  ["echo a >$ROOT/etc/a", true],
  ['echo "it\'s" >"${ROOT}/a"; echo "it\'s"', true],
  ["cat <<'END' >$ROOT/a\nb\nEND", true],
  ["ROOT=/mnt; ls $ROOT", false],
  ["for ROOT in a b; do ls $ROOT; done", false],
  ["echo a | while read -r ROOT; do ls $ROOT; done", false],
  [". /etc/settings\nls $ROOT", false],
  ["ls ${ROOT:-/} $ROOTFS ${ROOT_DIR} # $ROOT", false],
  ["echo '$ROOT' \\$ROOT \"\\$ROOT\"", false],
  ["cat >/hook <<'END'\nmount $ROOT\nEND", false],
])("$ROOT in a chroot step: %j", async ([script, warns]) => {
  expect(await found(inImage(script))).toMatch(warns ? /^warning: the script uses \$ROOT/ : /^$/);
});

test("a path in packages must lead to a file in the image", async ({ box }) => {
  const src = box.write("a.deb", "");
  const after = (...steps) => found(bootstrap("amd64"), ...steps);
  expect(await after(install(src))).toMatch(/^error: apt looks for .* in the image/);
  expect(await after(install("./b.deb"))).toMatch(/^error: /);
  expect(await after(inImage("true"), install(src))).toMatch(/^warning: /);
  expect(await after(install("debs/a.deb"))).toMatch(/^warning: .* a package's name$/);
  expect(await after({ "copy-file": "/a.deb", src }, install("./a.deb"))).toBe("");
  expect(await after({ "copy-file": "/a.deb", src }, install(src))).toMatch(/^warning: /);
  expect(await after({ "copy-dir": "/debs", src: box.directory }, install("/debs/a.deb"))).toBe("");
  expect(await after(onHost(`cp --parents ${src} $ROOT`), install(src))).toBe("");
  expect(await after(inImage("make"), install("/made.deb", "vim/trixie"))).toBe("");
  expect(await found(bootstrap("amd64", { include: [src] }))).toMatch(/^warning: .* is a file$/);
});
