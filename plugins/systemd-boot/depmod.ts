import type { Root } from "vmdb2-ts";

const PLUGIN = "50-depmod.install";
const [SHIPPED, LOCAL] = ["/usr/lib/kernel/install.d", "/etc/kernel/install.d"];

/**
 * Nearly all of kernel-install's time goes to its first plugin, depmod. The entries name the
 * root's UUID and cannot be cached, so that plugin is run apart, and masked while `install` runs.
 */
export async function withCachedDepmod(
  root: Root,
  version: string,
  install: () => Promise<unknown>,
): Promise<unknown> {
  const { files } = root;
  const [shipped, local] = [await files.list(SHIPPED), await files.list(LOCAL)];
  const isFirst = [...shipped, ...local].sort()[0] === PLUGIN && !local.includes(PLUGIN);
  if (!isFirst || !(await files.exists(LOCAL))) return install();
  await root.cached({ title: "depmod", inputs: { "the kernel": version } }, () =>
    root.run([`${SHIPPED}/${PLUGIN}`, "add", version], { env: { KERNEL_INSTALL_VERBOSE: "0" } }),
  );
  await files.symlink("/dev/null", `${LOCAL}/${PLUGIN}`);
  return install().finally(() => files.remove(`${LOCAL}/${PLUGIN}`));
}
