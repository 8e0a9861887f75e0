import { Slot, type Root } from "vmdb2-ts";

/** The root's device in the booted system. The name is the one that systemd would give it. */
export const VERITY_DEVICE = "/dev/mapper/root";

/**
 * For each system under verity, a function that writes the hash tree and returns the kernel
 * parameters. The boot loader's step calls it once the root is sealed, whichever step came first.
 */
export const VERITY_ROOTS = new Slot(() => new Map<Root, () => Promise<string[]>>());

/** The systems whose boot loader will do so. */
export const ROOTS_WITH_LOADER = new Slot(() => new Set<Root>());
