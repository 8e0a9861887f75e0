import { BuildError } from "../report/errors.js";

/** Offsets in the header of a firmware volume, and in that of the variable store that follows it. */
const VOLUME = { signature: 40, headerSize: 48 };
const STORE = { size: 16, variables: 28 };
/** The GUID of a store whose variables are authenticated, in the byte order of UEFI. */
const AUTHENTICATED = "782cf3aa7b949a43a1802e144ec37792";
/** Offsets in a variable. Its data follows its name. */
const VARIABLE = { state: 2, nameSize: 36, dataSize: 40, name: 60 };
const START = 0x55aa;
const IN_USE = 0x3f;
/** Erased flash memory reads as this. */
const ERASED = 0xff;

/**
 * Gives new values to variables in a copy of EDK II's flash memory. This is what virt-fw-vars does,
 * which Debian 12 lacks.
 */
export function replaceVariables(flash: Buffer, values: ReadonlyMap<string, Buffer>): Buffer {
  const isVolume = flash.toString("latin1", VOLUME.signature, VOLUME.signature + 4) === "_FVH";
  const store = isVolume ? flash.readUInt16LE(VOLUME.headerSize) : 0;
  if (!isVolume || flash.toString("hex", store, store + 16) !== AUTHENTICATED)
    throw unknownFormat();
  const [start, end] = [store + STORE.variables, store + flash.readUInt32LE(store + STORE.size)];

  const kept = [];
  const missing = new Set(values.keys());
  for (let at = start; at + VARIABLE.name <= end && flash.readUInt16LE(at) === START;) {
    const data = at + VARIABLE.name + flash.readUInt32LE(at + VARIABLE.nameSize);
    const next = data + flash.readUInt32LE(at + VARIABLE.dataSize);
    if (flash[at + VARIABLE.state] === IN_USE) {
      const name = flash.toString("utf16le", at + VARIABLE.name, data - 2);
      const value = values.get(name) ?? flash.subarray(data, next);
      const variable = Buffer.concat([flash.subarray(at, data), value]);
      variable.writeUInt32LE(value.length, VARIABLE.dataSize);
      kept.push(variable, Buffer.alloc(aligned(variable.length) - variable.length, ERASED));
      missing.delete(name);
    }
    at = aligned(next);
  }
  const variables = Buffer.concat(kept);
  if (missing.size > 0 || variables.length > end - start) throw unknownFormat();
  const copy = Buffer.from(flash).fill(ERASED, start, end);
  variables.copy(copy, start);
  return copy;
}

function aligned(offset: number): number {
  return Math.ceil(offset / 4) * 4;
}

function unknownFormat(): BuildError {
  return new BuildError(
    "cannot put the certificate into the variables of this host's UEFI firmware",
  );
}
