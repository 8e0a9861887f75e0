import { existsSync } from "node:fs";
import { isBoard } from "../boot/board.js";
import { QEMU_IMG } from "../boot/disks.js";
import type { GuestOptions } from "../boot/guest.js";
import { virtualSize, type Firmware } from "../boot/inspect.js";
import { machineTools } from "../boot/machine.js";
import { prepareMachine, type MachineChoices, type Provision } from "../boot/prepare.js";
import { hostArchitecture } from "../host/machine/architecture.js";
import type { Tool } from "../host/machine/tools.js";
import { Runner } from "../host/process/runner.js";
import { formatOf } from "../inspect/image/formats.js";
import { PlanModel } from "../model/model.js";
import type { Plan } from "../plan/plan.js";
import { usageError } from "../report/errors.js";
import type { Claim } from "../steps/claim.js";
import { holderOf } from "../host/devices/mount-table.js";
import { clobbered } from "../plan/clobber.js";

const GiB = 1024 ** 3;

/** What the host needs to boot a plan's image, as far as that is known before it is built. */
export function bootTestTools({ steps }: Plan): Tool[] {
  const model = new PlanModel(steps);
  const architecture = model.all("bootstrap")[0]?.architecture ?? hostArchitecture();
  const firmware = (model.all("loader").at(-1)?.firmware ?? "none") as Firmware;
  return [QEMU_IMG, ...machineTools({ firmware, architecture })];
}

/** The disks of a build, with the one that holds /boot first. */
export function bootOrder<T extends { path: string }>({ steps }: Plan, disks: readonly T[]): T[] {
  const model = new PlanModel(steps);
  const { mounts } = model.system(model.all("mount")[0]?.volume ?? "");
  const boot = model.volume(holderOf(mounts, "/boot")?.volume ?? "").partition?.disk;
  const rank = ({ path }: T): number => (clobbered(path, { boot }) ? 0 : 1);
  return disks.toSorted((a, b) => rank(a) - rank(b));
}

/** The machine that the claims need. What the user has chosen wins. */
export async function machineFor(
  { steps }: Plan,
  claims: readonly Claim[],
  image: string,
  choices: MachineChoices & Pick<GuestOptions, "passphrase" | "onConsole"> & { provide: Provision },
): Promise<GuestOptions & { notes: readonly string[] }> {
  const { provide, passphrase, onConsole } = choices;
  if (choices.machine !== undefined && isBoard(choices.machine))
    throw usageError(
      `the boot test cannot reach into the board ${choices.machine}`,
      "leave out --machine",
    );
  const needs = claims.flatMap(({ machine }) => machine ?? []);
  const signer = new PlanModel(steps).all("loader").at(-1)?.uki?.certificate;
  const isSigned =
    signer !== undefined &&
    existsSync(signer) &&
    (choices.firmware ?? choices.append) === undefined;
  const needsRoom = needs.some(({ largerDisk }) => largerDisk);
  if (needsRoom) await provide([QEMU_IMG]);
  const size = needsRoom && (await virtualSize(new Runner(), image, await formatOf(image)));
  const machine = await prepareMachine(
    image,
    {
      ...choices,
      network: choices.network !== false && "isolated",
      ports: Math.max(1, ...needs.map(({ ports = 1 }) => ports)),
      diskSize: choices.diskSize ?? (size ? Math.ceil((size * 1.5) / GiB) * GiB : undefined),
      certificate: choices.certificate ?? (isSigned ? signer : undefined),
    },
    provide,
  );
  const passphrases = needs.flatMap(({ passphrase: own }) =>
    own ? [[own.volume, passphrase ?? own.text] as const] : [],
  );
  return { ...machine, passphrase, onConsole, passphrases: new Map(passphrases) };
}
