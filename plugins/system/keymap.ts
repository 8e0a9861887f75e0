import { BuildError, didYouMean, type Root, type ImageFiles } from "vmdb2-ts";
import { withVariables } from "./settings.js";
import { installMissing } from "../_shared/system.js";
import { matching } from "../_shared/text-keys.js";

const RULES = "/usr/share/X11/xkb/rules/base.lst";
const SETTINGS = "/etc/default/keyboard";
const COMPILED = "/etc/console-setup";
const INITRAMFS_SETTINGS = [
  "/etc/initramfs-tools/conf.d",
  "/usr/share/initramfs-tools/conf.d",
  "/usr/share/initramfs-tools/conf-hooks.d",
];
const FORM = /^([\w-]+)(?:\(([\w-]+)\))?$/;
/** Without this, console-setup takes the console's character set from the build's locale. */
const PRESEED = "console-setup console-setup/charmap47 select UTF-8";

export const keymap = matching(FORM, "a layout such as gb or de(nodeadkeys)");

/** Sets the layout for the console, X and Wayland, which on Debian all read one file. */
export async function setKeymap(root: Root, name: string): Promise<void> {
  const { files } = root;
  await installMissing(root, ["console-setup", "keyboard-configuration"], PRESEED);
  const known = keymapsIn((await files.read(RULES)) ?? "");
  if (!known.includes(name))
    throw new BuildError(`unknown keymap "${name}"`, { key: "keymap", hint: suggest(name, known) });

  const [, layout = "", variant = ""] = FORM.exec(name) ?? [];
  await root.cached({ title: "setupcon", inputs: { "the keymap": name } }, async () => {
    const settings = { XKBLAYOUT: `"${layout}"`, XKBVARIANT: `"${variant}"` };
    await files.write(SETTINGS, withVariables(await files.read(SETTINGS), settings));
    // The boot loads a compiled copy, which setupcon renews only if the files' times tell it to.
    for (const file of await files.list(COMPILED))
      if (/^cached_.*\.kmap\.gz$/.test(file)) await files.remove(`${COMPILED}/${file}`);
    await root.run(["setupcon", "--save-only"]);
  });
  if (await initramfsHasKeymap(files)) await root.initramfs.outdate();
}

/** It has if a package or the spec asks for that, as cryptsetup's does for the passphrase. */
async function initramfsHasKeymap(files: ImageFiles): Promise<boolean> {
  const paths = ["/etc/initramfs-tools/initramfs.conf"];
  for (const directory of INITRAMFS_SETTINGS)
    paths.push(...(await files.list(directory)).map((name) => `${directory}/${name}`));
  for (const path of paths)
    if (/^\s*(export\s+)?KEYMAP=["']?[yY]/m.test((await files.read(path)) ?? "")) return true;
  // Plymouth reads the keyboard itself, and brings its own copy of the settings.
  return files.exists("/usr/share/initramfs-tools/hooks/plymouth");
}

/** Each layout, and each variant as LAYOUT(VARIANT). */
function keymapsIn(rules: string): string[] {
  const section = (title: string): string =>
    rules.split(/^! /m).find((text) => text.startsWith(`${title}\n`)) ?? "";
  const variants = [...section("variant").matchAll(/^ +(\S+) +(\S+):/gm)];
  return [
    ...(section("layout").match(/(?<=^ +)\S+/gm) ?? []),
    ...variants.map(([, variant = "", layout = ""]) => `${layout}(${variant})`),
  ];
}

/** Other distributions use the console's own names, such as uk, de-latin1 and dvorak. */
function suggest(name: string, known: readonly string[]): string {
  const guesses = [
    `us(${name})`,
    name.replace(/-(?:latin\d-)?(.*)/, "($1)"),
    name.replace(/-.*/, ""),
  ];
  const meant = name === "uk" ? "gb" : guesses.find((guess) => known.includes(guess));
  return didYouMean(meant ?? name, known, "the layouts are");
}
