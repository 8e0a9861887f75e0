import { statSync } from "node:fs";
import { mkdir, open, rmdir, type FileHandle } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { mountAt } from "../../host/devices/mount-table.js";
import type { Devices } from "../../host/devices/devices.js";
import { NATIVE_MOUNT } from "../../host/emulation/dispatcher.js";
import type { Emulators } from "../../host/emulation/emulators.js";
import { ifPresent } from "../../report/errors.js";
import { DEBIAN_KEYRING } from "../../network/suite.js";
import type { ImageFiles } from "../../files/files.js";
import type { ArchiveSource } from "../../network/archive.js";
import { sourceOf } from "./source.js";
import { supplyStandIns, type Supply, type SupplyParts } from "./supply.js";

const LEND = fileURLToPath(new URL("lend.sh", import.meta.url));
const MOUNT_NAME = basename(NATIVE_MOUNT);
/** The sources of users and groups that need no module of the image's architecture. */
const PLAIN_NAME_SERVICE = /^(files|compat|systemd|\[.*\])$/;

export interface StandInsParts extends SupplyParts {
  readonly files: ImageFiles;
  readonly emulators: Emulators;
  readonly devices: () => Promise<Devices>;
}

/**
 * Lends a foreign system the host architecture's builds of the programs in programs.ts. Whatever
 * goes wrong here, the image's own programs are emulated instead.
 */
export class StandIns {
  private origin?: { readonly source: ArchiveSource; readonly release?: string };
  private supply?: Promise<Supply | undefined>;
  /** Each /dev in which they are mounted. It is held open, since a script may mount over it. */
  private readonly places: FileHandle[] = [];
  private readonly told = new Set<string>();

  constructor(private readonly parts: StandInsParts) {}

  /** Names the mirror from which the system comes. Otherwise its apt sources tell. */
  comeFrom(
    { mirror, suite, keyring = DEBIAN_KEYRING }: Partial<ArchiveSource>,
    release?: string,
  ): void {
    if (mirror && suite) this.origin = { source: { mirror, suite, keyring }, release };
  }

  /** Wraps the command of a bootstrap tool. They are fetched meanwhile, and used once they are there. */
  async duringBootstrap(architecture: string, command: readonly string[]): Promise<string[]> {
    const supply = await this.supplyFor(architecture);
    if (!supply) return [...command];
    const place = this.parts.files.directory + NATIVE_MOUNT;
    return ["unshare", "--mount", "sh", LEND, supply.links, place, ...command];
  }

  /** Mounts them in the image's /dev. Call it again when another /dev has been mounted. */
  async lend(architecture: string): Promise<void> {
    const { host, files } = this.parts;
    const supply = await this.supplyFor(architecture);
    if (!(supply && (await supply.isReady)) || (await files.exists(NATIVE_MOUNT))) return;
    const dev = await files.resolve(dirname(NATIVE_MOUNT));
    const obstacle = await this.obstacleIn(dev);
    if (obstacle) {
      this.tell(obstacle);
      return;
    }
    await mkdir(`${dev}/${MOUNT_NAME}`);
    this.places.push(await open(dev));
    const mount = ["mount", "--bind", "--no-canonicalize", supply.links, `${dev}/${MOUNT_NAME}`];
    await host.run(mount, { uninterruptible: true });
  }

  /** Whether `lend` has mounted them. */
  get areLent(): boolean {
    return this.places.length > 0;
  }

  async takeBack(): Promise<void> {
    for (const dev of this.places.splice(0).reverse()) {
      try {
        // A script may have unmounted them already. If they are still there, rmdir fails.
        const umount = ["umount", "--lazy", "--no-canonicalize", `/proc/self/fd/3/${MOUNT_NAME}`];
        await this.parts.host.run(umount, {
          files: [dev.fd],
          mayFail: true,
          uninterruptible: true,
        });
        await ifPresent(rmdir(`/proc/self/fd/${dev.fd}/${MOUNT_NAME}`));
      } finally {
        await dev.close();
      }
    }
  }

  private async obstacleIn(dev: string): Promise<string | undefined> {
    const { files, devices } = this.parts;
    if (!(await files.exists("/dev"))) return "the image has no /dev";
    // It may be the host's own, in which nothing must be made.
    if (mountAt(dev) && statSync(dev).dev !== statSync((await devices()).imageView).dev)
      return "the spec has mounted its own /dev";
    const lines = (await files.read("/etc/nsswitch.conf"))?.matchAll(
      /^(?:passwd|group):([^#\n]*)/gm,
    );
    const services = [...(lines ?? [])].flatMap(([, list]) => list?.match(/\[.*?\]|\S+/g) ?? []);
    const other = services.find((name) => !PLAIN_NAME_SERVICE.test(name));
    return other && `the image looks up users with ${other}`;
  }

  private supplyFor(architecture: string): Promise<Supply | undefined> {
    return (this.supply ??= this.startSupply(architecture));
  }

  private async startSupply(architecture: string): Promise<Supply | undefined> {
    const { files, emulators, network } = this.parts;
    const dispatch = emulators.dispatchFor(architecture);
    if (dispatch.obstacle) this.tell(dispatch.obstacle);
    if (!dispatch.isOn) return undefined;
    const source = this.origin?.source ?? (await sourceOf(files));
    if (!source) {
      this.tell("the image's apt sources name no mirror for its release");
      return undefined;
    }
    const mirror = (await network.use(source.mirror)).replace(/\/+$/, "");
    const { release } = this.origin ?? {};
    const onFailure = (reason: string): void => this.tell(reason);
    return supplyStandIns(this.parts, { ...source, mirror }, { architecture, release, onFailure });
  }

  private tell(reason: string): void {
    if (!this.told.has(reason))
      this.parts.host.info(`emulating every program, without native stand-ins: ${reason}`);
    this.told.add(reason);
  }
}
