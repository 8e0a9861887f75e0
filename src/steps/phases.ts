/** What follows the last step of a build that has gone well, in order. The teardowns come after it. */
export const PHASES = [
  "packages",
  "changes",
  "initramfs",
  "clean-up",
  "checks",
  "sealing",
  "hashes",
  "loaders",
] as const;

/**
 * A part of the end of a build. They come in this order, and all volumes stay mounted throughout.
 *
 * - `packages`: steps install what the finished system turns out to lack.
 * - `changes`: steps make their last changes to any file.
 * - `initramfs`: each initramfs that is out of date is renewed.
 * - `clean-up`: the builder's own files leave each system.
 * - `checks`: each system is checked, and its packages are listed for the lock and the SBOM.
 * - `sealing`: erofs and squashfs volumes get their final bytes. Later changes to them are lost.
 * - `hashes`: steps derive things from those bytes, such as a hash tree.
 * - `loaders`: steps write and sign what the firmware starts.
 */
export type Phase = (typeof PHASES)[number];
