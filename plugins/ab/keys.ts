import { key, type Values } from "vmdb2-ts";
import { matching, wordList } from "../_shared/text-keys.js";

export const keys = {
  ab: key.tag().about("The spare partition, which takes the first update. It has no filesystem."),
  compatible: matching(
    /^\w([\w .,+-]*\w)?$/,
    'a name of letters, digits, spaces and "_.,+-"',
  ).about("The product's name. A device takes only bundles for its own."),
  version: matching(/^[\w.+~-]+$/, 'made of letters, digits and "_.+~-"').about(
    "This release's version.",
  ),
  certificate: key
    .hostFile()
    .optional()
    .about("The certificates that devices trust. Without any, they take no update."),
  bundle: key.resultFile().optional().about("Where to write this release as an update."),
  "sign-key": key.hostFile().optional().about("The private key that signs the bundle."),
  "sign-cert": key
    .hostFile()
    .optional()
    .about("That key's certificate. By default the first in `certificate`."),
  previous: key
    .hostFile()
    .optional()
    .about("An earlier release's raw image, which this one must fit."),
  check: key
    .body()
    .optional()
    .about("A script that must succeed before a new slot is marked good."),
  tries: key.integer({ min: 1, max: 9 }).default(3).about("How often a new slot is booted."),
  timeout: key
    .integer({ min: 10 })
    .default(600)
    .about("The seconds that each of those boots has to be marked good."),
  "spare-hash": key.tag().optional().about("With verity: the partition for the spare's hash tree."),
  "u-boot": key.tag().optional().about("For U-Boot: the mounted FAT volume for its script."),
  "kernel-params": wordList.about("For U-Boot: the kernel's command line."),
};

export type Choices = Values<typeof keys>;
