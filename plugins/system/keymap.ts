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
const LAYOUT = String.raw`([\w-]+)(?:\(([\w-]+)\))?`;
/** Alt and Shift switch between layouts, and the Scroll Lock light shows it, as after Debian's installer. */
const SWITCH = "grp:alt_shift_toggle,grp_led:scroll";
/** Without this, console-setup takes the console's character set from the build's locale. */
const PRESEED = "console-setup console-setup/charmap47 select UTF-8";

export const keymap = matching(
  new RegExp(`^${LAYOUT}(, ?${LAYOUT}){0,3}$`),
  "up to four layouts, such as gb, de(nodeadkeys) or us,ru",
);

/** Sets the layout for the console, X and Wayland, which on Debian all read one file. */
export async function setKeymap(root: Root, text: string): Promise<void> {
  const { files } = root;
  await installMissing(root, ["console-setup", "keyboard-configuration"], PRESEED);
  const known = keymapsIn((await files.read(RULES)) ?? "");
  const asked = text.split(/, ?/);
  const unknown = asked.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new BuildError(`unknown keymap "${unknown}"`, {
      key: "keymap",
      hint: suggest(unknown, known),
    });

  await root.cached({ title: "setupcon", inputs: { "the keymap": text } }, async () => {
    // Without Latin letters, nobody could type a login name.
    const layouts = asked.length === 4 || (await hasLatin(root, asked)) ? asked : ["us", ...asked];
    const old = await files.read(SETTINGS);
    await files.write(SETTINGS, withVariables(old, settingsFor(layouts, old)));
    // The boot loads a compiled copy, which setupcon renews only if the files' times tell it to.
    for (const file of await files.list(COMPILED))
      if (/^cached_.*\.kmap\.gz$/.test(file)) await files.remove(`${COMPILED}/${file}`);
    await root.run(["setupcon", "--save-only"]);
  });
  if (await initramfsHasKeymap(files)) await root.initramfs.outdate();
}

function partsOf(name: string): { layout: string; variant: string } {
  const [, layout = "", variant = ""] = new RegExp(LAYOUT).exec(name) ?? [];
  return { layout, variant };
}

/** Whether one of these layouts has most Latin letters on its plain keys. */
async function hasLatin(root: Root, names: readonly string[]): Promise<boolean> {
  for (const { layout, variant } of names.map(partsOf)) {
    const command = ["ckbcomp", "-compact", "-layout", layout, "-variant", variant];
    const { stdout } = await root.run(command, { capture: true });
    const letters = stdout.match(/^keycode +\d+ = \+?U\+00(6[1-9a-f]|7[\da])\b/gim) ?? [];
    if (letters.length > 13) return true;
  }
  return false;
}

function settingsFor(names: readonly string[], old = ""): Record<string, string> {
  const parts = names.map(partsOf);
  const options = /^XKBOPTIONS=["']?([^"'\s]*)/m.exec(old)?.[1] ?? "";
  const lacksSwitch = names.length > 1 && !options.includes("grp:");
  return {
    XKBLAYOUT: `"${parts.map(({ layout }) => layout).join(",")}"`,
    XKBVARIANT: `"${parts.map(({ variant }) => variant).join(",")}"`,
    ...(lacksSwitch && { XKBOPTIONS: `"${options && `${options},`}${SWITCH}"` }),
  };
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
