import { BuildError, key, nearest, type Root } from "vmdb2-ts";
import { readHostList, withVariables } from "./settings.js";
import { OLD_SETTINGS, SETTINGS, WANTED } from "../_shared/locales.js";
import { installMissing } from "../_shared/system.js";

const SUPPORTED = "/usr/share/i18n/SUPPORTED";
const LOCAL_SUPPORTED = "/usr/local/share/i18n/SUPPORTED";
/** The C library has these without the locales package. */
const BUILT_IN = /^(C|POSIX|C\.UTF-8|C\.utf8)$/;

export const locale = key.name().map((name) => {
  if (BUILT_IN.test(name) || /^[a-z]{2,3}(_[A-Z]{2})?(\.[\w-]+)?(@[a-z]+)?$/.test(name))
    return name;
  const [, language, country] = /^([a-z]{2,3})[_-]([a-z]{2})\b/i.exec(name) ?? [];
  const meant = language && country ? `${language.toLowerCase()}_${country.toUpperCase()}` : "C";
  throw new BuildError(`must be a locale such as en_GB.UTF-8, not "${name}"`, {
    hint: `did you mean "${meant}.UTF-8"?`,
  });
});

/** Looks a locale up on the host, while planning. Only the image's own list can refuse it. */
export function doubtLocale(name: string): { message: string; hint: string } | undefined {
  const supported = readHostList(SUPPORTED);
  if (!supported || BUILT_IN.test(name) || entryFor(name, supported)) return undefined;
  return { message: `this host knows no locale "${name}"`, hint: suggest(name, supported) };
}

export async function setLocale(root: Root, name: string): Promise<void> {
  const { files } = root;
  if (!BUILT_IN.test(name)) await generate(root, name);
  // systemd reads the first file and PAM the second, so one is a link, as it is from Debian 13 on.
  const text = (await files.read(OLD_SETTINGS)) ?? (await files.read(SETTINGS));
  if ((await files.stat(SETTINGS, false))?.isSymbolicLink()) await files.remove(SETTINGS);
  await files.write(SETTINGS, withVariables(text, { LANG: name }));
  await files.symlink("../locale.conf", OLD_SETTINGS);
}

async function generate(root: Root, name: string): Promise<void> {
  const { files } = root;
  const hasAll = await root.apt.isInstalled("locales-all");
  await installMissing(root, ["locales"]);
  const lists = await Promise.all([SUPPORTED, LOCAL_SUPPORTED].map((path) => files.read(path)));
  const supported = lists.join("\n");
  const entry = entryFor(name, supported);
  if (!entry)
    throw new BuildError(`unknown locale "${name}"`, {
      key: "locale",
      hint: suggest(name, supported),
    });
  if (hasAll) return;

  await root.cached({ title: "locale-gen", inputs: { "the locale": entry } }, async () => {
    // An upgrade of the C library generates only what this file lists.
    const lines = ((await files.read(WANTED)) ?? "").trimEnd().split("\n");
    const listed = lines.map((line) => (line.replace(/^#/, "").trim() === entry ? entry : line));
    await files.write(
      WANTED,
      `${(listed.includes(entry) ? listed : [...listed, entry]).join("\n")}\n`,
    );
    await root.run(["locale-gen"]);
  });
}

/** The line of SUPPORTED that gives a locale. `en_US.utf8` and `en_IN.UTF-8` are spelt otherwise there. */
function entryFor(name: string, supported: string): string | undefined {
  const withoutCharset = (text: string): string => text.replace(/\.[^@]*/, "");
  const simplify = (charset = ""): string => charset.toLowerCase().replaceAll("-", "");
  const charset = /\.([^@]*)/.exec(name)?.[1];
  return supported.split("\n").find((line) => {
    const [other = "", otherCharset] = line.split(" ");
    return charset === undefined
      ? other === name
      : withoutCharset(other) === withoutCharset(name) &&
          simplify(otherCharset) === simplify(charset);
  });
}

function suggest(name: string, supported: string): string {
  const known = supported.match(/^\S+(?= UTF-8$)/gm) ?? [];
  const stems = known.map((other) => other.replace(".UTF-8", ""));
  const stem = name.replace(/\.[^@]*/, "").replace(/^en_UK/, "en_GB");
  const language = stem.replace(/[_@].*/, "");
  const related = stems.filter((other) => other.startsWith(`${language}_`));
  const home = related.find((other) => other === `${language}_${language.toUpperCase()}`);
  const meant = nearest(stem, related) ?? home ?? related[0] ?? nearest(stem, stems);
  return meant
    ? `did you mean "${known[stems.indexOf(meant)] ?? meant}"?`
    : `the package locales lists them in ${SUPPORTED}`;
}
