import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { plan } from "vmdb2-ts";
import { Registry } from "../src/steps/registry.js";
import { expect, planText, problemsOf, test } from "./support/index.js";

const KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAILTCMEQOLnAT/JhKoEhIWH1daIc3ceqM/tQwsh4NykNY";

const inDirectory = (directory, suffix) =>
  readdirSync(directory)
    .filter((name) => name.endsWith(suffix))
    .map((name) => `${directory}/${name}`);
const { names } = await Registry.load();
const pageOf = (step) => `plugins/${step}/README.md`;
const pages = ["README.md", ...inDirectory("docs", ".md"), ...names.map(pageOf)];
const read = (path) => readFileSync(path, "utf8");

/** What the one-step examples take for granted. */
const BEFORE =
  "steps:\n- {kpartx: a.img, tags: [root, boot, esp, spare, sealed, hash]}\n- mount: root\n- {vgcreate: system, physical: [spare]}\n";

/** The ab step needs a whole disk. */
const WITH_SLOTS = `steps:
- { mkimg: a.img, size: 1G }
- { mklabel: msdos, device: a.img }
${["boot", "root", "spare", "data"].map((tag, at) => `- { mkpart: primary, device: a.img, start: ${at}1MiB, end: ${at + 1}1MiB, tag: ${tag} }`).join("\n")}
${["boot", "root", "data"].map((tag) => `- { mkfs: ext4, partition: ${tag} }`).join("\n")}
- mount: root
- { mount: boot, mount-on: root, dirname: /boot/grub }
- { mount: data, mount-on: root, dirname: /data }
- persist: data
- { grub: bios, tag: root }
`;

/** These need device-mapper, an emulator or a boot, so their tests are in test/slow or smoke. */
const SLOW = ["cryptsetup", "vgcreate", "lvcreate", "lvscan", "qemu-debootstrap", "resize-rootfs"];
const SLOW_TESTS = [...inDirectory("test/slow", ".ts"), ...inDirectory("smoke/specs", ".vmdb")];

test.for(names)("the step %s has a page that opens with an example, and a test", async (name) => {
  const [, example] = /^# .*\n\n```yaml\n([^]*?)```/.exec(read(pageOf(name)));
  expect(example).toMatch(new RegExp(`^[- ] ${name}:`, "m"));
  const spec = name === "ab" ? `${WITH_SLOTS}${example}` : BEFORE + example;
  expect((await planText(spec, { strict: true })).steps.length).toBeGreaterThan(3);
  if (SLOW.includes(name))
    expect(SLOW_TESTS.some((path) => new RegExp(`${name}"?: `).test(read(path)))).toBe(true);
  else expect(existsSync(`test/plugins/${name}.test.ts`)).toBe(true);
});

test("every whole spec in the examples and the manual plans without a remark", async () => {
  const inPages = pages.flatMap(
    (page) => read(page).match(/(?<=```yaml\n)(steps|variables|plugins):[^]*?(?=```)/g) ?? [],
  );
  expect(inPages).not.toEqual([]);
  for (const text of inPages) expect((await planText(text)).problems).toEqual([]);
  for (const spec of inDirectory("examples", ".vmdb")) {
    const needsKey = readFileSync(spec, "utf8").includes("admin_key");
    const variables = needsKey ? { admin_key: KEY } : {};
    expect((await plan({ spec, variables, output: "a.img" })).problems).toEqual([]);
  }
});

test("the how-to's steps plan without a remark, at the place in the starter spec that it names", async () => {
  const recipes = read("docs/how-to.md").match(/(?<=```yaml\n)- [^]*?(?=```)/g);
  const steps = recipes.join("").replaceAll(/^(?=.)/gm, "  ");
  const starter = read("examples/base.vmdb");
  const text = starter.replace("  - fstab:", (fstab) => steps + fstab);
  const planned = await planText(text, {
    variables: { admin_key: KEY, wifi_password: "correct horse" },
  });
  expect(planned.problems).toEqual([]);
  expect(planned.steps.length).toBeGreaterThan((await planText(starter)).steps.length);
});

const [readmeSpec] = read("README.md").match(/(?<=```yaml\n)steps:[^]*?(?=```)/);

test("the README's output counts the steps of its spec", async () => {
  const { length } = (await planText(readmeSpec)).steps;
  expect(read("README.md")).toContain(`[${length}/${length}] grub bios`);
});

test.for([
  ['mkimg: "{{ output }}"', "mkimg: {{ output }}"],
  ["size: 4G", 'size: "{{ size }}"'],
  ["partition: root", "partition: rot"],
  ["fstab:", "fstabb:"],
  ["packages:", "pakages:"],
])("the page of errors quotes what is said when %s becomes %s", async ([right, wrong]) => {
  const [{ message, hint }] = await problemsOf(readmeSpec.replace(right, wrong));
  expect(read("docs/errors.md")).toContain(`${message}\n    hint: ${hint}\n`);
});

test("the README lists every page of the manual", () => {
  for (const page of inDirectory("docs", ".md")) expect(read("README.md")).toContain(`](${page})`);
});

test("every row of a table has as many cells as its heading", () => {
  const countBars = (row) => row.match(/(?<!\\)\|/g).length;
  for (const page of pages) {
    for (const table of read(page).match(/(^\|.*\n)+/gm) ?? []) {
      const [heading, ...rows] = table.trimEnd().split("\n");
      for (const row of rows) expect(countBars(row), `${page}: ${row}`).toBe(countBars(heading));
    }
  }
});

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  const headings = read(page).match(/(?<=^#+ ).*/gm);
  const withoutPunctuation = headings.map((heading) => heading.replaceAll(/[^\w -]/g, ""));
  return withoutPunctuation.map((heading) => heading.toLowerCase().replaceAll(" ", "-"));
}

test("every link in the manual leads somewhere", () => {
  for (const page of pages) {
    for (const [, file, anchor] of read(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      expect(existsSync(target), `${page}: ${file}`).toBe(true);
      if (anchor) expect(anchorsOf(target), page).toContain(anchor);
    }
  }
});
