import { writeFile } from "node:fs/promises";
import { SYSTEM_PATH } from "../host/environment.js";
import { detach } from "../host/mount-table.js";
import type { Root } from "./root.js";

export const SHIMS = "/.vmdb2-ts";
/** The apt setting that puts the shims first on the PATH of package scripts. */
export const SHIMMED_PATH = `DPkg::Path=${SHIMS}:/usr/sbin:/usr/bin:/sbin:/bin`;

const FUNCTIONS = "/usr/share/initramfs-tools/hook-functions";
/** Where modprobe's list goes to the loop that copies each module. */
const MODULE_LIST = '--show-depends "$@"; } |\n';

const real = (name: string): string => `exec "$(PATH=${SYSTEM_PATH}; command -v ${name})" "$@"`;

const STAND_INS = {
  "run-parts": `case "$*" in *--arg=*/kernel/postinst.d*)
  printf '%s\\n' "$@" >"${SHIMS}/kernel-$(printf %s "$*" | sed 's/[^a-zA-Z0-9.+~-]/_/g' | cut -c-200)"; exit
esac
${real("run-parts")}`,
  "update-initramfs": `case " $* " in *" -u "*)
  version=newest
  while [ $# -gt 0 ]; do [ "$1" != -k ] || version=$2; shift; done
  echo "$version" >>${SHIMS}/updates; exit
esac
${real("update-initramfs")}`,
};

/** Runs the hooks of each new kernel, and renews the initramfs of each other one that was asked for. */
const REPLAY = `export DEB_MAINT_PARAMS=configure
seen=
for call in ${SHIMS}/kernel-*; do
  [ -e "$call" ] || continue
  version=$(sed -n '/^--arg=/{s///p;q}' "$call")
  [ -d "/lib/modules/$version" ] || continue
  xargs -d '\\n' run-parts <"$call"
  seen="$seen $version"
done
[ -e ${SHIMS}/updates ] && command -v update-initramfs >/dev/null || exit 0
all=$(for file in /boot/initrd.img-*; do
  version=\${file#*initrd.img-}; [ ! -d "/lib/modules/$version" ] || echo "$version"
done | linux-version sort --reverse)
for asked in $(sort -u ${SHIMS}/updates); do
  case $asked in all) versions=$all ;; newest) versions=$(echo "$all" | head -n 1) ;; *) versions=$asked ;; esac
  for version in $versions; do
    case "$seen " in *" $version "*) continue ;; esac
    update-initramfs -u -k "$version"
    seen="$seen $version"
  done
done`;

/**
 * Packages have an initramfs made several times over, and that is the slowest part of a build. So
 * the hooks of a new kernel, and calls of update-initramfs, are put off until all are installed.
 */
export class KernelHooks {
  constructor(private readonly root: Root) {}

  async postpone(): Promise<void> {
    for (const [name, script] of Object.entries(STAND_INS))
      await this.root.files.write(`${SHIMS}/${name}`, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }

  async arePending(): Promise<boolean> {
    return (await this.root.files.list(SHIMS)).some((name) => !(name in STAND_INS));
  }

  async catchUp(): Promise<void> {
    if (await this.arePending()) {
      this.root.workshop.host.progress({ label: "making the initramfs", done: 0, total: 0 });
      // Thousands of short commands start faster without a locale to load.
      const env = { LC_ALL: "C", LANG: undefined };
      await this.withoutRepeats(() =>
        this.root.script(REPLAY, { label: "making the initramfs", env }),
      );
    }
    await this.root.files.remove(SHIMS);
  }

  /**
   * Until Debian 12, mkinitramfs spends half its time on finding that it has copied a module already.
   * Meanwhile it gets a copy of its functions that drops the repeats; the result is the same.
   */
  private async withoutRepeats(work: () => Promise<unknown>): Promise<unknown> {
    const {
      files,
      workshop: { host },
    } = this.root;
    const text = await files.read(FUNCTIONS);
    if (!text?.includes(MODULE_LIST)) return work();
    const [copy, target] = [host.scratchPath("functions"), await files.resolve(FUNCTIONS)];
    await writeFile(
      copy,
      text.replace(MODULE_LIST, () => `${MODULE_LIST.trimEnd()} awk '!seen[$0]++' |\n`),
    );
    await host.run(["mount", "--bind", copy, target], { uninterruptible: true });
    return work().finally(() => detach(host, target));
  }
}
