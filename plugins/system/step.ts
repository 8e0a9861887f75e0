import { defineStep, key } from "vmdb2-ts";
import { hostname, setHostname } from "./hostname.js";
import { keymap, setKeymap } from "./keymap.js";
import { doubtLocale, locale, setLocale } from "./locale.js";
import { doubtZone, setTimezone, timezone } from "./timezone.js";
import { claimsOf } from "./claims.js";

export default defineStep({
  name: "system",
  summary: "Set the host name, time zone, locale and keyboard layout.",
  keys: {
    system: key.mountedTag().about("The root filesystem."),
    hostname: hostname.optional().about("The host name, with or without a domain."),
    timezone: timezone.optional().about("The time zone, such as `Europe/Helsinki` or `UTC`."),
    locale: locale.optional().about("The default locale, such as `en_GB.UTF-8` or `C.UTF-8`."),
    keymap: keymap
      .optional()
      .about("The keyboard's XKB layouts, such as `gb`, `de(nodeadkeys)` or `us,ru`."),
  },
  effects: ({ system, locale }) => (locale ? [{ kind: "locale", root: system, name: locale }] : []),
  check(values, checker) {
    const zone = values.timezone && doubtZone(values.timezone);
    if (zone) checker[zone.level]("timezone", zone.message, zone.hint);
    const language = values.locale && doubtLocale(values.locale);
    if (language) checker.warn("locale", language.message, language.hint);
  },
  claims: claimsOf,
  async run(values, { state }) {
    const root = state.root(values.system);
    // The slow settings go first, so that they still come from the cache when a quick one changes.
    if (values.locale) await setLocale(root, values.locale);
    if (values.keymap) await setKeymap(root, values.keymap);
    if (values.timezone) await setTimezone(root, values.timezone);
    if (values.hostname) await setHostname(root.files, values.hostname);
  },
});
