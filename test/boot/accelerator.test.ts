import { doubtAboutKvm } from "../../src/boot/accelerator.js";
import { buildTest, expect, test } from "../support/index.js";

test.for([
  ["amd64", "fpu vmx sse2", "kvm_intel", undefined],
  ["amd64", "fpu sse2 svm", "kvm_amd", undefined],
  ["amd64", "fpu sse2 svm_lock", "kvm", "no hardware virtualisation"],
  ["amd64", "fpu vmx sse2", "kvm_pvm", "PVM"],
  ["arm64", "fp asimd", "kvm", undefined],
])("KVM on %s with the flags %s and the module %s", ([architecture, flags, module, doubt]) => {
  const cpuinfo = `processor\t: 0\nflags\t\t: ${flags}\nbugs\t\t:\n`;
  expect(doubtAboutKvm({ architecture, cpuinfo, hasModule: (name) => name === module })).toEqual(
    doubt && expect.stringContaining(doubt),
  );
});

buildTest(
  "a KVM that qemu cannot use is emulated instead, unless it was demanded",
  async ({ box, needs, skip }) => {
    needs("qemu-system-x86_64");
    skip(process.arch !== "x64", "the guest must be of the host's architecture");
    box.write("a.img", Buffer.alloc(1 << 20));
    box.write("cpuinfo", "flags\t: vmx\n");
    // Every sign is good, but the device is no KVM.
    const host = `mkdir -p dev; mount -t tmpfs test-disk dev; cp -a /dev/null /dev/urandom dev; cp -a /dev/null dev/kvm
    mount --bind dev /dev; mount --bind cpuinfo /proc/cpuinfo; mount -t tmpfs test-disk /sys/module; exec "$@"`;
    const boot = (accel) =>
      box.run(["boot", "a.img", "--firmware=bios", "--expect=SeaBIOS", `--accel=${accel}`], {
        under: ["unshare", "--mount", "sh", "-ec", host, "sh"],
      });
    expect(await boot("auto")).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(
        /^note: emulating the processor, since qemu cannot start with KVM/,
      ),
    });
    expect(await boot("kvm")).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^error: cannot use KVM: qemu cannot start/),
    });
    expect(await boot("tcg")).toMatchObject({
      status: 0,
      stderr: expect.stringContaining("as --accel asks"),
    });
  },
);
