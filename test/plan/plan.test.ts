import { formatProblem } from "vmdb2-ts";
import { diskSteps, expect, planText, problemsOf, test } from "../support/index.js";

const START = `steps:
  - mkpart: primary
    device: a.img
    start: 0%
    end: 100%
    tag: root
`;
const MOUNTED = `${START}  - mount: root\n`;

test("a wrong tag is shown with its line and the tag that was meant", async () => {
  const [problem] = await problemsOf(`${START}  - mkfs: ext4\n    partition: rot\n`);
  expect(formatProblem(problem)).toBe(
    [
      't.vmdb:8:16: step 2 (mkfs): no volume is tagged "rot"',
      "    8 |     partition: rot",
      'hint: did you mean "root", from the mkpart step on line 2?',
    ].join("\n"),
  );
});

test("every problem is reported at once, each with a line, a step and a hint", async () => {
  const problems = await problemsOf(`${START}  - mkfs: ext4
  - chroot: root
    shell: "true"
  - frobnicate: now
  - mkimg: a.img
    size: [big]
  - echo: "{{ nope }}"
  - just text
`);
  expect(
    problems.map(({ place, step, message }) => `${place.line} ${step.number} ${message}`),
  ).toEqual([
    '7 2 the key "partition" is missing',
    '8 3 "root" is not mounted yet',
    '10 4 unknown step "frobnicate"',
    '12 5 "size" must be a size, not a list',
    '13 6 the variable "nope" is not defined',
    '14 7 a step must be a mapping, not "just text"',
  ]);
  expect(problems.filter(({ hint }) => !hint)).toEqual([]);
});

test("a misspelt step is one error, not one for each use of its tag", async () => {
  expect(await problemsOf(MOUNTED.replace("mkpart", "mkprat"))).toMatchObject([
    { message: 'unknown step "mkprat"', hint: 'did you mean "mkpart"?' },
  ]);
  expect(await problemsOf(`${MOUNTED}  - {chrot: root, shell: x}\n`)).toMatchObject([
    { hint: 'did you mean "chroot"?' },
  ]);
});

test("a step is known by its set of keys", async () => {
  const { steps } = await planText(
    `${MOUNTED}  - {root-fs: root, shell: x}\n  - {shell: x, chroot: root}\n  - {root-fs: root, grub: bios}\n`,
  );
  expect(steps.slice(2).map(({ name }) => name)).toEqual(["shell", "chroot", "grub"]);
});

test("unknown keys and flags are warnings, and errors when strict", async () => {
  const spec = "steps:\n  - echo: a\n    teardwon: b\n    unless: rootfs_unpackd\n";
  expect(await problemsOf(spec)).toMatchObject([
    { severity: "warning", place: { line: 3 }, hint: 'did you mean "teardown"?' },
    { severity: "warning", place: { line: 4 }, hint: 'did you mean "rootfs_unpacked"?' },
  ]);
  await expect(planText(spec, { strict: true })).rejects.toThrow("teardwon");
});

test("the 2018 spellings work, each with a note, even when strict", async () => {
  const { steps, problems } = await planText(
    `${START.replace("tag:", "part-tag:")}  - {mount: root, fs-tag: root-fs}
  - mount-virtual-filesystems: root-fs
  - {apt: install, fs-tag: root-fs}
  - {grub: uefi, root-fs: root-fs, root-part: root, efi-part: root, device: a.img}
`,
    { strict: true },
  );
  expect(steps.at(-1).values).toMatchObject({ tag: "root-fs", efi: "root", "image-dev": "a.img" });
  expect(
    problems.map(({ severity, message }) => `${severity} ${message.split('"')[1]}`).sort(),
  ).toEqual(
    [
      "device",
      "efi-part",
      "fs-tag",
      "mount-virtual-filesystems",
      "part-tag",
      "root-fs",
      "root-part",
    ].map((name) => `note ${name}`),
  );
});

test.for([
  [START + START.replace("steps:\n", ""), 'the tag "root" is already taken'],
  [`${START}  - create-dir: /a\n`, "no filesystem is mounted yet"],
  [`${START}  - {mount: root, dirname: /boot}\n`, '"dirname" needs "mount-on"'],
  [`${MOUNTED}  - {grub: uefi, tag: root}\n`, 'the key "efi" is missing'],
  [`${MOUNTED}  - {create-dir: /a, uid: me}\n`, '"uid" must be a whole number, not "me"'],
  [`${MOUNTED}  - {create-dir: /a, perm: rwx}\n`, "octal mode"],
  [START.replace("0%", "first"), "must be a position"],
])("finds the fault before anything runs: %#", async ([spec, message]) => {
  expect(await problemsOf(spec)).toMatchObject([
    { severity: "error", message: expect.stringContaining(message) },
  ]);
});

test("a password stays out of the message about its step", async () => {
  const text = (
    await problemsOf(
      "steps:\n  - {cryptsetup: nope, name: c, password: hunter2}\n  - {zzz: a, password: swordfish}\n",
    )
  )
    .map(formatProblem)
    .join();
  expect(text).toContain("nope");
  expect(text).not.toMatch(/hunter2|swordfish/);
});

test("an old spelling gets one note, which lists its other uses", async () => {
  const part = (tag) => `  - {mkpart: primary, device: a, start: 0%, end: 9%, part-tag: ${tag}}\n`;
  const mount = (tag) => `  - {mount: ${tag}, fs-tag: ${tag}-fs}\n`;
  const spec = `steps:\n${part("a")}${part("b")}${part("c")}${mount("a")}${mount("b")}`;
  expect((await problemsOf(spec)).filter(({ severity }) => severity === "note")).toMatchObject([
    { place: { line: 2 }, hint: "also at line 3, line 4" },
    { place: { line: 5 }, hint: "also at line 6" },
  ]);
});

test.for([
  ["{{ name }} {{ name }}", 1],
  ["{{ name | upper }}", 1],
  ["{{ 'a' ~ name }}", 1],
  ["{{ wifi.ssid }}", 1],
  // In Jinja2, default replaces only an undefined value unless it is told otherwise.
  ["{{ name | default('a') }}", 1],
  ["{{ name | default('None', true) }}", 0],
  ["{% if name %}{{ name }}{% endif %} None", 0],
  ["{{ name or 'none' }}", 0],
  ["{{ 'none' if name is none else name }}", 0],
  ["{{ wifi.mode }}", 0],
])("with empty variables, %s gets %i warnings", async ([template, count]) => {
  const spec = `variables:\n  name:\n  wifi: {ssid: , mode: None}\nsteps:\n  - echo: "${template}"\n`;
  const message = expect.stringContaining('is empty, and prints as "None"');
  expect(await problemsOf(spec)).toMatchObject(
    Array(count).fill({ severity: "warning", message, place: { line: 5 } }),
  );
});

test.for([
  [{ apt: "vim", tag: "root" }, "`apt: install` with `packages"],
  [{ mkimg: "other.img", size: "1G", format: "qcow2" }, "--format qcow2"],
])("%j points to today's way", async ([step, hint]) => {
  const problems = await problemsOf(JSON.stringify({ steps: [...diskSteps(), step] }));
  expect(problems).toMatchObject([{ hint: expect.stringContaining(hint) }]);
});
