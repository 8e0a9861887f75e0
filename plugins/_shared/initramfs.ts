import { BuildError, Slot, type ImageFiles, type Root, type State } from "vmdb2-ts";

/** What each of a system's initramfs images must hold. */
export interface Contents {
  readonly modules: readonly string[];
  /** Paths within the initramfs. A hook of the caller's puts them there. */
  readonly files?: readonly string[];
}

const MODULES = "/usr/share/initramfs-tools/modules.d";
const WANTED = new Slot(() => new Map<Root, Contents[]>());

/**
 * Makes sure that a system's initramfs images have these contents at the end of the build, and
 * makes one again only if it lacks something. A system without initramfs-tools is left alone.
 */
export function requireInInitramfs(state: State, root: Root, contents: Contents): void {
  const earlier = state.get(WANTED).get(root);
  const all = earlier ?? [];
  all.push(contents);
  state.get(WANTED).set(root, all);
  if (!earlier) root.atEnd(() => complete(root, all));
}

/** Tells initramfs-tools to include and load these modules from now on. */
export async function listModules(files: ImageFiles, modules: readonly string[]): Promise<void> {
  for (const name of modules) await files.write(`${MODULES}/${name}`, `${name}\n`);
}

export function hasInitramfsTools(files: ImageFiles): Promise<boolean> {
  return files.exists("/usr/share/initramfs-tools/hook-functions");
}

/** The kernels in a system's /boot. */
export async function kernelsOf(files: ImageFiles): Promise<{ version: string; path: string }[]> {
  return (await files.list("/boot")).flatMap((name) => {
    const version = /^vmlinu[xz]-(\d.*)(?<!\.dpkg-\w+|\.old|\.bak|\.sig)$/.exec(name)?.[1];
    return version ? { version, path: `/boot/${name}` } : [];
  });
}

async function complete(root: Root, all: readonly Contents[]): Promise<void> {
  const { files } = root;
  if (!(await hasInitramfsTools(files))) return;
  const wanted = {
    modules: all.flatMap(({ modules }) => modules),
    files: all.flatMap((contents) => contents.files ?? []),
  };
  await listModules(files, wanted.modules);
  for (const { version } of await kernelsOf(files)) {
    if ((await lacking(root, version, wanted)) === undefined) continue;
    const action = (await files.exists(initramfsOf(version))) ? "-u" : "-c";
    await root.run(["update-initramfs", action, "-k", version], { label: "making the initramfs" });
    const missing = await lacking(root, version, wanted);
    if (missing !== undefined)
      throw new BuildError(
        `the initramfs of Linux ${version} lacks ${missing}, so it could not mount the root`,
        {
          hint: "install a kernel that has the module, and let update-initramfs do its work",
        },
      );
  }
}

/** The first thing that is neither in a kernel's initramfs, nor built into the kernel. */
async function lacking(
  root: Root,
  version: string,
  { modules, files }: Required<Contents>,
): Promise<string | undefined> {
  const builtIn = (await root.files.read(`/lib/modules/${version}/modules.builtin`)) ?? "";
  const listing = (await root.files.exists(initramfsOf(version)))
    ? (await root.run(["lsinitramfs", initramfsOf(version)], { capture: true })).stdout
    : "";
  const module = modules.find((name) => !(builtIn + listing).includes(`/${name}.ko`));
  if (module !== undefined) return `the module ${module}`;
  return files.find((path) => !listing.split("\n").some((line) => line.endsWith(path)));
}

function initramfsOf(version: string): string {
  return `/boot/initrd.img-${version}`;
}
