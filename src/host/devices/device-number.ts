/** Splits a device number, as stat gives it, into its major and minor numbers. */
export function splitDeviceNumber(device: bigint): { major: bigint; minor: bigint } {
  return {
    major: (device >> 8n) & 0xfffn,
    minor: (device & 0xffn) | ((device >> 12n) & 0xfff00n),
  };
}
