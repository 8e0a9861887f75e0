import { BuildError } from "vmdb2-ts";
import { wordList } from "../_shared/text-keys.js";

export const DOC = "/usr/share/doc";
export const MAN = "/usr/share/man";
export const LOCALE = "/usr/share/locale";
/** Documentation in other forms, and what only Debian's own package checkers read. */
export const OTHER_DOCUMENTATION = ["info", "help", "gtk-doc", "doc-base", "lintian/overrides"].map(
  (name) => `/usr/share/${name}`,
);
/** A file below /usr/share/doc stays if its name starts so. Some licences ask for NOTICE. */
export const LEGAL = ["copyright", "COPYING", "COPYRIGHT", "LICENSE", "LICENCE", "NOTICE"];

/** What tells dpkg to leave documentation out of every later install and upgrade. */
export const DOCUMENTATION_RULES = [
  `path-exclude=${DOC}/*`,
  ...LEGAL.map((name) => `path-include=${DOC}/*/${name}*`),
  // Only a page has a dot in its name. Packages' scripts fail without the sections' directories.
  `path-exclude=${MAN}/*/*.*`,
  ...OTHER_DOCUMENTATION.map((directory) => `path-exclude=${directory}/*`),
];

const NAME = /^([a-z]{2,3})(_[A-Za-z\d]+)?(?:\.[\w-]+)?(@\w+)?$/;

export const localeList = wordList.map((names) => {
  const wrong = names.find((name) => !NAME.test(name));
  if (wrong === undefined) return names;
  throw new BuildError(`must hold names such as de or pt_BR, not "${wrong}"`);
});

/** The directories in which gettext looks for these locales: `de_AT.UTF-8` falls back on `de`. */
export function translationsFor(locales: readonly string[]): string[] {
  const names = locales.flatMap((locale) => {
    const [, language, country = "", modifier = ""] = NAME.exec(locale) ?? [];
    return language
      ? [language, language + country].flatMap((stem) => [stem, stem + modifier])
      : [];
  });
  return [...new Set(names)].sort();
}

export function localeRules(locales: readonly string[]): string[] {
  return [
    `path-exclude=${LOCALE}/*`,
    `path-include=${LOCALE}/locale.alias`,
    ...translationsFor(locales).flatMap((name) =>
      ["", "/*"].map((rest) => `path-include=${LOCALE}/${name}${rest}`),
    ),
  ];
}
