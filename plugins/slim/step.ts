import { defineStep, formatBytes, key, type Context, type ImageFiles } from "vmdb2-ts";
import { localeList, localeRules, DOCUMENTATION_RULES } from "./rules.js";
import { dropDocumentation, dropLists, dropTranslations } from "./sweep.js";
import { localesInUse } from "../_shared/locales.js";

const DPKG_SETTINGS = "/etc/dpkg/dpkg.cfg.d/slim";

export default defineStep({
  name: "slim",
  summary: "Drop documentation, other locales and package lists.",
  keys: {
    slim: key.mountedTag().about("The root filesystem."),
    "keep-locales": localeList.about("More locales or languages to keep, such as `de` or `pt_BR`."),
  },
  effects: () => [],
  async run({ slim: tag, "keep-locales": wanted }, context) {
    const root = context.state.root(tag);
    const { files } = root;
    const locales = await localesToKeep(files, wanted, context);
    const rules = [...DOCUMENTATION_RULES, ...localeRules(locales)];
    await files.write(DPKG_SETTINGS, `${rules.join("\n")}\n`);
    await files.write("/etc/apt/apt.conf.d/50slim", 'Acquire::Languages "none";\n');

    const saved = {
      documentation: await dropDocumentation(files),
      translations: await dropTranslations(files, locales),
      "package lists and caches": await dropLists(files),
    };
    const total = Object.values(saved).reduce((sum, bytes) => sum + bytes);
    const parts = Object.entries(saved).map(([kind, bytes]) => `${formatBytes(bytes)} of ${kind}`);
    context.host.info(`slim: saved ${formatBytes(total)}: ${parts.join(", ")}`);
    // Later steps may fetch the lists again.
    root.atEnd(() => dropLists(files));
  },
  async skipped({ slim: tag, "keep-locales": wanted }, context) {
    const root = context.state.root(tag);
    const rules = (await root.files.read(DPKG_SETTINGS))?.split("\n");
    if (!rules) return;
    root.atEnd(() => dropLists(root.files));
    const locales = await localesToKeep(root.files, wanted, context);
    if (localeRules(locales).some((rule) => !rules.includes(rule)))
      context.host.warn(
        "the rootfs tarball was slimmed for other locales, so it lacks some translations",
        "delete the tarball",
      );
  },
});

/** A `system` step may come later, when the translations for its locale would be gone. */
async function localesToKeep(
  files: ImageFiles,
  wanted: readonly string[],
  { plan }: Context,
): Promise<string[]> {
  const planned = plan.all("locale").map(({ name }) => name);
  return [...wanted, ...planned, ...(await localesInUse(files))];
}
