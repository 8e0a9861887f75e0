import { Tree } from "../cache/tree/tree.js";
import { ImageFiles } from "../files/files.js";
import { SystemLock } from "../lock/system-lock.js";
import { Installs } from "../short-cuts/installs/installs.js";
import { StandIns } from "../short-cuts/stand-ins/stand-ins.js";
import { Chroot } from "./chroot/chroot.js";
import { Resolver } from "./chroot/resolver.js";
import type { BuildServices } from "./services.js";
import { StepCache } from "./step-cache.js";

/** What apt, the bootstrap and tarballs work with: the build's services, and one system's own. */
export type SystemParts = ReturnType<typeof assemble>;

export function assemble(services: BuildServices, directory: string) {
  const { host, volumes } = services;
  const files = new ImageFiles(directory, () => host.signal);
  const tree = new Tree(host, directory, volumes);
  const resolver = new Resolver(files, tree);
  const standIns = new StandIns({ ...services, files });
  const lock = services.buildLock && new SystemLock({ ...services, files }, services.buildLock);
  const basics = { ...services, lock, files, tree, resolver, standIns };
  const chroot = new Chroot(basics);
  const stepCache = new StepCache({ ...basics, chroot });
  return { ...basics, chroot, stepCache, installs: new Installs(basics) };
}
