import { BuildError, didYouMean, key } from "vmdb2-ts";
import { DISCOVERABLE } from "./discoverable.js";

const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
/** The names that stand for a different GUID on each architecture. */
const NATIVE = /^(root|usr)(|-verity|-verity-sig)$/;

/** The specification's names for those Debian architectures that it calls otherwise. */
const ARCHITECTURES = new Map([
  ["amd64", "x86-64"],
  ["i386", "x86"],
  ["armhf", "arm"],
  ["armel", "arm"],
  ["ppc64el", "ppc64-le"],
  ["powerpc", "ppc"],
  ["mipsel", "mips-le"],
  ["mips64el", "mips64-le"],
  ["loong64", "loongarch64"],
  ["hppa", "parisc"],
]);

/** The names that have a code on msdos too. */
const MSDOS_CODES = new Map([
  ["esp", "ef"],
  ["xbootldr", "ea"],
  ["swap", "82"],
  ["linux-generic", "83"],
  ["lvm", "8e"],
  ["raid", "fd"],
  ["luks", "e8"],
  ["prep", "41"],
]);
const EXTENDED_CODES = ["05", "0f", "85"];

/** The names of types that the specification lacks. Most are parted's flags too. */
const OTHER_TYPES = new Map([
  ["bios_grub", "21686148-6449-6e6f-744e-656564454649"],
  ["luks", "ca7d7ccb-63ed-4c53-861c-1742536059cc"],
  ["lvm", "e6d6d379-f507-44c2-a23c-238f2a3df928"],
  ["msftdata", "ebd0a0a2-b9e5-4433-87c0-68b6b72699c7"],
  ["prep", "9e1a2d38-c612-4316-aa26-8b49521e5a8b"],
  ["raid", "a19d880f-05fc-4d3b-a006-743f0f84911e"],
]);

/** Other tools' names. */
const ALIASES = new Map([
  ["linux", "linux-generic"],
  ["efi", "esp"],
  ["uefi", "esp"],
  ["bios-grub", "bios_grub"],
  ["bls_boot", "xbootldr"],
]);

/** gdisk's usual codes, each with a name or a GUID. */
const GDISK_CODES = new Map([
  ["0700", "msftdata"],
  ["4100", "prep"],
  ["8200", "swap"],
  ["8300", "linux-generic"],
  ["8301", "8da63339-0007-60c0-c436-083ac8230908"],
  ["8302", "home"],
  ["8303", "root-x86"],
  ["8304", "root-x86-64"],
  ["8305", "root-arm64"],
  ["8306", "srv"],
  ["8307", "root-arm"],
  ["8309", "luks"],
  ["8e00", "lvm"],
  ["ea00", "xbootldr"],
  ["ef00", "esp"],
  ["ef02", "bios_grub"],
  ["fd00", "raid"],
]);

export const guid = key.name().map(parseGuid);

/** A GUID, a name, or a code of two or four hexadecimal digits; each in lower case. */
export const partitionType = key.name().map((written) => {
  const text = ALIASES.get(written.toLowerCase()) ?? written.toLowerCase();
  const code = /^(?:0x)?([\da-f]{1,2}|[\da-f]{4})$/.exec(text)?.[1]?.padStart(2, "0");
  if (code) return code;
  if (/^[\da-f]{6,}-|^[\da-f]{20,}$/.test(text)) return parseGuid(written);
  const name = text.replace(/(?<=^(?:root|usr)-)\w+/, (word) => ARCHITECTURES.get(word) ?? word);
  if (NATIVE.test(name) || DISCOVERABLE.has(name) || OTHER_TYPES.has(name)) return name;
  throw new BuildError(`must be a code, a GUID or a name such as root or esp, not "${written}"`, {
    hint: didYouMean(
      text,
      ["root", "usr", ...OTHER_TYPES.keys(), ...DISCOVERABLE.keys()],
      "the names are",
    ),
  });
});

function parseGuid(written: string): string {
  const text = written.toLowerCase();
  if (!GUID.test(text))
    throw new BuildError(`must be a GUID, not "${written}"`, {
      hint: "a GUID has groups of 8, 4, 4, 4 and 12 hexadecimal digits, joined by hyphens",
    });
  if (!/[^0-]/.test(text)) throw new BuildError("must not be all zeros, which means unused");
  return text;
}

export function dependsOnArchitecture(type: string): boolean {
  return NATIVE.test(type);
}

/** The GUID for a type on GPT. `architecture` is Debian's name for it. */
export function gptType(type: string, architecture: () => string): string {
  let name = GDISK_CODES.get(type) ?? type;
  if (GUID.test(name)) return name;
  if (NATIVE.test(name)) {
    const debian = architecture();
    name = name.replace(NATIVE, (_, kind: string, suffix: string) =>
      [kind, "-", ARCHITECTURES.get(debian) ?? debian, suffix].join(""),
    );
  }
  const found = DISCOVERABLE.get(name) ?? OTHER_TYPES.get(name);
  if (found) return found;
  if (type.length === 2)
    throw refusal(`${type} is a code for msdos, and the table is GPT`, "use a GUID or a name");
  throw refusal(`the partition type "${name}" is not known`, "give its GUID");
}

/** The code for a type on msdos. `kind` is primary, extended or logical. */
export function msdosType(type: string, kind: string): string {
  const code = MSDOS_CODES.get(type) ?? type;
  if (code.length !== 2)
    throw refusal(
      `the type "${type}" is for GPT, and the table is msdos`,
      `use a code such as 83 or 0c, or one of: ${[...MSDOS_CODES.keys()].join(", ")}`,
    );
  if (code === "00" || code === "ee")
    throw refusal(`the code ${code} marks ${code === "00" ? "an unused entry" : "a GPT disk"}`);
  if (EXTENDED_CODES.includes(code) !== (kind === "extended"))
    throw refusal(
      `the code ${code} does not suit a partition that is ${kind}`,
      `extended partitions, and no others, have the codes ${EXTENDED_CODES.join(", ")}`,
    );
  return code;
}

function refusal(message: string, hint?: string): BuildError {
  return new BuildError(message, { key: "type", hint });
}
