import type { ImageFiles } from "../../files/files.js";
import { dropHostMachineId } from "./machine-id.js";
import type { Resolver } from "../chroot/resolver.js";

/** Takes the host's name servers and machine-id out of a system that is about to be kept. */
export async function removeHostTraces(files: ImageFiles, resolver: Resolver): Promise<void> {
  await resolver.takeBack();
  await resolver.takeBackCopies();
  await dropHostMachineId(files);
}
