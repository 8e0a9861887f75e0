import { readFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import fc from "fast-check";
import { SerialConsole } from "../../src/boot/console.js";
import { inspect } from "../../src/boot/inspect.js";
import { Runner } from "../../src/host/process/runner.js";
import { expect, sh, test, THOROUGH } from "../support/index.js";
import { formatOf } from "../../src/inspect/image/formats.js";

/** A boot sector that prints its text on the first serial port, and halts. */
function bootSector(text) {
  const sector = Buffer.alloc(512);
  // Interrupts go off first, so that the BIOS cannot write into the text.
  // cli; cs lodsb from 0x7c80; out to 0x3f8 until a zero byte.
  Buffer.from("fabe807cbaf8032eac84c07403eeebf7f4ebfd", "hex").copy(sector);
  sector.write(text, 0x80);
  sector.writeUInt16LE(0xaa55, 510);
  return Buffer.concat([sector, Buffer.alloc(1 << 20)]);
}

test(
  "--expect succeeds on the text; a timeout or a dead end shows the console",
  THOROUGH,
  async ({ box, needs }) => {
    needs("qemu-system-x86_64", "mdir");
    box.write("a,b.img", bootSector("hello from the guest\r\n"));
    box.write("panic.img", bootSector("Kernel panic - not syncing\r\n"));
    expect(await box.run(["boot", "a,b.img", "--expect", "from the guest"])).toEqual({
      status: 0,
      stdout: "",
      stderr: expect.stringMatching(/^note: (using KVM|emulating the processor, since .*)$/),
    });
    expect(await box.run(["boot", "a,b.img", "--expect", "never", "--timeout", "1"])).toMatchObject(
      {
        status: 1,
        stderr: expect.stringContaining('timed out after 1 s while waiting for "never"'),
      },
    );
    expect(await box.run(["boot", "panic.img", "--run", "true"])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/did not boot[^]*> .*Kernel panic/),
    });
  },
);

test("the machine follows from the loader, in any format", async ({ box, needs }) => {
  needs("parted", "mformat", "qemu-img");
  const machineOf = async (name) =>
    inspect(new Runner(), box.path(name), await formatOf(box.path(name)));
  sh("truncate -s 20M a.img; parted -s a.img mklabel gpt mkpart a 1MiB 9MiB", box.directory);
  expect((await box.run(["boot", "a.img"])).stderr).toContain("no boot loader");
  sh(
    `parted -s a.img set 1 esp on; mformat -i a.img@@1M -T 16384; mmd -i a.img@@1M EFI EFI/BOOT
    echo x | mcopy -i a.img@@1M - ::EFI/BOOT/bootaa64.efi; qemu-img convert -O qcow2 a.img b.img`,
    box.directory,
  );
  for (const name of ["a.img", "b.img"])
    expect(await machineOf(name)).toEqual({ firmware: "uefi", architecture: "arm64" });
  sh("mren -i a.img@@1M ::EFI/BOOT/bootaa64.efi BOOTRISCV64.EFI", box.directory);
  expect(await machineOf("a.img")).toEqual({ firmware: "uefi", architecture: "riscv64" });
});

test("a command's output comes through whole, however it is split", async () => {
  const bytes = fc.uint8Array().map((array) => Buffer.from(array));
  await fc.assert(
    fc.asyncProperty(
      bytes,
      fc.constantFrom("", "-", "--en"),
      fc.integer({ min: 1, max: 9 }),
      async (start, nearMiss, step) => {
        const output = Buffer.concat([start, Buffer.from(nearMiss)]);
        const [port, received] = [new PassThrough(), []];
        const reading = new SerialConsole(port, new PassThrough()).readUntil(
          "the end",
          "--end--",
          (piece) => received.push(piece),
        );
        const sent = Buffer.concat([output, Buffer.from("--end--more")]);
        for (let at = 0; at < sent.length; at += step)
          await new Promise((done) =>
            port.write(sent.subarray(at, at + step), () => setImmediate(done)),
          );
        await reading;
        expect(Buffer.concat(received)).toEqual(output);
      },
    ),
  );
});

test("--machine starts a board from the loader on a card of any size", async ({ box, needs }) => {
  needs("qemu-system-arm", "qemu-img");
  const image = Buffer.alloc(3 << 20);
  box.write("empty.img", image);
  // It jumps over its header, and copies the text at 0x40 to the first serial port, at 0x01c28000.
  const code = [0xe3a00507, 0xe380090a, 0xe3a01040, 0xe4d12001, 0xe3520000, 0x15802000, 0x1afffffb];
  image.writeUInt32LE(0xea000006, 8192);
  image.write("eGON.BT0", 8196);
  for (const [index, word] of [...code, 0xeafffffe].entries())
    image.writeUInt32LE(word, 8192 + 32 + 4 * index);
  image.write("hello from the board\r\n", 8192 + 0x40);
  box.write("a,b.img", image);
  const boot = (name, machine) =>
    box.run(["boot", name, "--machine", machine, "--timeout=60", "--expect", "from the board"]);
  expect(await boot("a,b.img", "orangepi-pc")).toMatchObject({
    status: 0,
    stderr: "note: emulating the processor, since the machine is a board",
  });
  expect(readFileSync(box.path("a,b.img")).equals(image)).toBe(true);
  expect((await boot("empty.img", "orangepi-pc")).stderr).toContain("the image has none there");
  expect((await boot("a,b.img", "orangepi_pc")).stderr).toContain('did you mean "orangepi-pc"');
});

test("a failure names the device that systemd gave up waiting for", async () => {
  const port = new PassThrough();
  const console = new SerialConsole(port, new PassThrough());
  port.write("[ TIME ] Timed out waiting for device dev-vdb1.device - /dev/vdb1.\r\nmore\r\n");
  await console.expect("text", { more: /more/ });
  expect(console.failure("no").hint).toMatch(/^systemd gave up waiting for \/dev\/vdb1; /);
});
