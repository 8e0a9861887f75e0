import { expect, sh, test, THOROUGH } from "../support/index.js";
import { makeSigningKey } from "../support/secure-boot.js";

/** Each `code` copies the bytes 128 after its start to the serial port, up to a zero, and spins. */
const MACHINES = [
  {
    name: "X64",
    id: "6486",
    code: "488d357900000066baf803ac84c07403eeebf8ebfe",
    tools: ["qemu-system-x86_64", "/usr/share/OVMF/OVMF_CODE_4M.ms.fd"],
  },
  {
    name: "AA64",
    id: "64aa",
    code: "010400100020a1d2221440380200003402000039fdffff17",
    tools: ["qemu-system-aarch64", "/usr/share/AAVMF/AAVMF_CODE.ms.fd"],
  },
];

/** A UEFI program that prints its text on the first serial port, and spins. */
function efiProgram({ id, code }, text) {
  const file = Buffer.alloc(0x2000);
  const [header, optional, section] = [0x40, 0x58, 0x148];
  file.write("MZ");
  file.writeUInt32LE(header, 0x3c);
  // The machine, one section, the optional header's size, and "executable".
  file.write("50450000" + id + "0100" + "00".repeat(12) + "f0002200", header, "hex");
  file.writeUInt16LE(0x20b, optional);
  // The entry point, two alignments, the sizes of image and headers, the subsystem, the directories.
  const fields = { 16: 0x1000, 32: 0x1000, 36: 0x1000, 56: 0x2000, 60: 0x1000, 68: 10, 108: 16 };
  for (const [at, value] of Object.entries(fields))
    file.writeUInt32LE(value, optional + Number(at));
  file.write(".text", section);
  for (const at of [8, 12, 16, 20]) file.writeUInt32LE(0x1000, section + at);
  file.writeUInt32LE(0x60000020, section + 36);
  file.write(code, 0x1000, "hex");
  file.write(text, 0x1080);
  return file;
}

test.for(MACHINES)(
  "Secure Boot on $name starts only what the certificate's key has signed",
  THOROUGH,
  async (machine, { box, needs }) => {
    needs(...machine.tools, "sbsign", "openssl", "mformat");
    for (const name of ["ours", "theirs"]) makeSigningKey(box, name);
    box.write("program", efiProgram(machine, "hello from the guest\r\n"));
    sh(
      `sbsign --key ours.key --cert ours.crt program 2>&1; openssl x509 -in ours.crt -outform DER >ours.der
    truncate -s 20M a.img; parted -s a.img mklabel gpt mkpart a 1MiB 9MiB set 1 esp on
    mformat -i a.img@@1M -T 16384; mmd -i a.img@@1M EFI EFI/BOOT
    mcopy -i a.img@@1M program.signed ::EFI/BOOT/BOOT${machine.name}.EFI`,
      box.directory,
    );
    const boot = (...flags) =>
      box.run(["boot", "a.img", "--expect=from the guest", "--timeout=100", ...flags]);
    expect(await boot("--certificate=ours.der")).toMatchObject({ status: 0 });
    for (const flag of ["--certificate=theirs.crt", "--secure-boot"])
      expect(await boot(flag)).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/^error: Secure Boot refused the image[^]*Access Denied/m),
      });
    expect((await boot("--certificate=ours.key")).stderr).toContain("holds no certificate");
    expect((await boot("--secure-boot", "--firmware=bios")).stderr).toContain(
      "Secure Boot needs UEFI",
    );
  },
);
