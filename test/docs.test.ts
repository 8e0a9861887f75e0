import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { plan } from "vmdb2-ts";
import { Registry } from "../src/engine/registry.js";
import { expect, planText, test } from "./support/index.js";

const inDirectory = (directory, suffix) =>
  readdirSync(directory)
    .filter((name) => name.endsWith(suffix))
    .map((name) => `${directory}/${name}`);
const pages = ["README.md", ...inDirectory("docs", ".md"), ...inDirectory("plugins", ".md")];
const read = (path) => readFileSync(path, "utf8");

/** What the one-step examples take for granted. */
const BEFORE =
  "steps:\n- {kpartx: a.img, tags: [root, boot, esp, spare]}\n- mount: root\n- {vgcreate: system, physical: [spare]}\n";

/** These need device-mapper, an emulator or a boot, so their tests are in test/slow. */
const SLOW = ["cryptsetup", "vgcreate", "lvcreate", "lvscan", "qemu-debootstrap", "resize-rootfs"];

test.for((await Registry.load()).names)(
  "the step %s has a page that opens with an example, and a test",
  async (name) => {
    const [, example] = /^# .*\n\n```yaml\n([^]*?)```/.exec(read(`plugins/${name}.md`));
    expect(example).toMatch(new RegExp(`^[- ] ${name}:`, "m"));
    expect((await planText(BEFORE + example, { strict: true })).steps.length).toBeGreaterThan(3);
    if (SLOW.includes(name))
      expect(inDirectory("test/slow", ".test.ts").map(read).join()).toMatch(
        new RegExp(`${name}"?: `),
      );
    else expect(existsSync(`test/plugins/${name}.test.ts`)).toBe(true);
  },
);

test("every whole spec in the examples and the manual plans without a remark", async () => {
  const inPages = pages.flatMap(
    (page) => read(page).match(/(?<=```yaml\n)(steps|variables|plugins):[^]*?(?=```)/g) ?? [],
  );
  expect(inPages).not.toEqual([]);
  for (const text of inPages) expect((await planText(text)).problems).toEqual([]);
  const variables = { admin_key: "ssh-ed25519 AAAAC3" };
  for (const spec of inDirectory("examples", ".vmdb"))
    expect((await plan({ spec, variables, output: "a.img" })).problems).toEqual([]);
});

test("every link in the manual leads somewhere", () => {
  for (const page of pages) {
    for (const [, file, anchor] of read(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      expect(existsSync(target), `${page}: ${file}`).toBe(true);
      if (anchor)
        expect(read(target).toLowerCase(), `${page}: ${anchor}`).toContain(
          `# ${anchor.replaceAll("-", " ")}\n`,
        );
    }
  }
});
