import type { Cache } from "../cache/store/cache.js";
import type { Volumes } from "../cache/tree/tree.js";
import type { Devices } from "../host/devices/devices.js";
import type { Emulators } from "../host/emulation/emulators.js";
import type { Host } from "../host/host.js";
import type { Lock } from "../lock/lock.js";
import type { Network } from "../network/network.js";
import type { ShortCuts } from "../short-cuts/switches.js";
import type { TarballLookup } from "../short-cuts/tarball-lookup.js";

/** What all the systems of one build share. */
export interface BuildServices {
  readonly host: Host;
  readonly emulators: Emulators;
  readonly network: Network;
  readonly shortCuts: ShortCuts;
  /** Undefined if the build has no lock. */
  readonly buildLock?: Lock;
  readonly volumes: Volumes;
  readonly tarballs: TarballLookup;
  readonly devices: () => Promise<Devices>;
  /** Opens the cache on first use. Undefined if the build uses none. */
  readonly cache: () => Promise<Cache | undefined>;
  /** Registers work for the phase after the last step. */
  readonly atEnd: (work: () => Promise<unknown>) => void;
  /** Readies the volumes for a script, and returns a command that is to start it, if any. */
  readonly prepareScript: () => Promise<string[]>;
}
