import { extlinux, raspberryPi, uBoot } from "./boards.js";
import { grub } from "./grub/grub.js";
import type { KnownLoader } from "./loader.js";
import { systemdBoot } from "./systemd-boot.js";

/** A step can add another through its `loader`. A Pi's firmware comes before the loaders that it may start. */
export const LOADERS: readonly KnownLoader[] = [grub, systemdBoot, raspberryPi, extlinux, uBoot];
