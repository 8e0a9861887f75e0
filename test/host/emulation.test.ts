import { readFileSync } from "node:fs";
import { execaSync } from "execa";
import { qemuName } from "../../src/host/machine/architecture.js";
import { isStatic, probeProgram, programPattern } from "../../src/host/emulation/elf.js";
import { qemuPackage } from "../../src/host/emulation/needs.js";
import { userNamespacesMayRegister } from "../../src/host/emulation/probe.js";
import { which } from "../../src/host/process/environment.js";
import {
  asNobody,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  sh,
  test,
  THOROUGH,
} from "../support/index.js";

const QEMU = "/usr/bin/qemu-aarch64-static";
const REGISTRY = "/proc/sys/fs/binfmt_misc";
const RULES = "/usr/lib/binfmt.d";

/** Tests never touch this machine's rules. Their "host" is a user namespace with its own. */
const hostTest = test.extend({
  host: async ({ box, needs, skip }, use) => {
    needs("root with loop devices", "a checkout and Node that others can read", "newuidmap");
    needs(QEMU, "parted", "debugfs", "debootstrap");
    skip(process.arch !== "x64", "ARM must be foreign to this host");
    skip(!userNamespacesMayRegister(), "a private binfmt_misc takes Linux 6.7");
    const enter = `here=$(readlink /proc/$$/ns/user)
      { while [ "$(readlink /proc/$$/ns/user)" = "$here" ]; do sleep .01; done
        for map in uid gid; do echo 0 0 300000 >/proc/$$/$map"_map"; done; } &
      exec unshare --user sh -c 'until read -r _ </proc/self/gid_map; do sleep .01; done
        exec unshare --mount "$@"' sh "$@"`;
    // Like Linux 6.1 in a user namespace, this mount command refuses binfmt_misc.
    const refusing = `#!/bin/sh\ncase $* in *"-t binfmt_misc"*) exit 32;; esac\nexec ${which("mount")} "$@"\n`;
    box.write("old/mount", refusing, 0o755);
    await use(({ setUp = "", oldKernel = false, root = false, after = "" } = {}) => {
      const script = `mount -t binfmt_misc none ${REGISTRY}\n${setUp}
        ${oldKernel ? `PATH=${box.path("old")}:$PATH` : ""}\n"$@"\n${after}`;
      const user = root ? [] : asNobody(box).under;
      return { under: ["sh", "-c", enter, "sh", "sh", "-ec", script, "sh", ...user] };
    });
  },
});

const rule = (path, flags = "F") => `:qemu-aarch64:${programPattern("arm64")}:${path}:${flags}`;
const register = (text) => `printf %s '${text}' >${REGISTRY}/register`;
const hide = (...paths) =>
  paths.map((path) => `[ ! -d ${path} ] || mount -t tmpfs none ${path}`).join("\n");
const NO_RULES = hide(RULES, "/usr/share/qemu/binfmt.d", "/usr/libexec/qemu-binfmt");
const NO_QEMU = `${NO_RULES}
  for file in /usr/bin/qemu-aarch64*; do mount --bind /dev/null $file; done`;

/** A system whose shell is a foreign program that exits with status 0. */
function foreignSystem(box, architecture = "arm64") {
  const [exit42, exit0] = { arm64: ["400580d2", "000080d2"], armhf: ["2a00a0e3", "0000a0e3"] }[
    architecture
  ];
  const program = probeProgram(architecture).toString("hex").replace(exit42, exit0);
  return [
    ...diskSteps(),
    { "copy-file": "/bin/sh", src: box.write("sh", Buffer.from(program, "hex")), perm: "0755" },
    {
      "create-file": "/var/lib/dpkg/status",
      contents: `Package: dpkg\nArchitecture: ${architecture}\n`,
    },
    inImage("true"),
  ];
}

/** What the preflight says of a bootstrap. */
async function preflight(box, options, arch = "arm64") {
  const steps = [...diskSteps(), { "qemu-debootstrap": "bookworm", arch, target: "root" }];
  const { status, stderr } = await box.attempt(steps, ["--dry-run"], options);
  expect(status, stderr).toBe(0);
  return stderr;
}

test.for(
  `amd64 i386 arm64 armhf armel ppc64el ppc64 powerpc riscv64 s390x mips64el mipsel mips loong64
  alpha hppa m68k sh4 sparc64`.split(/\s+/),
)("qemu runs the probe for %s", (architecture, { box, needs }) => {
  const qemu = `qemu-${qemuName(architecture)}-static`;
  needs(qemu);
  const probe = box.write("probe", probeProgram(architecture), 0o755);
  expect(execaSync(qemu, [probe], { reject: false }).exitCode).toBe(42);
  expect(isStatic(probe)).toBe(true);
});

test("only a program without a loader is static", ({ box, needs }) => {
  needs(QEMU);
  const paths = [QEMU, "/bin/ls", box.write("script", "#!/bin/sh\n"), box.path("absent")];
  expect(paths.map(isStatic)).toEqual([true, false, false, false]);
});

test("the package follows the host's release", () => {
  for (const version of ["11.9", "12.11\n", "bookworm/sid", "trixie/sid", ""])
    expect(qemuPackage(version)).toBe("qemu-user-static");
  for (const version of ["13.1\n", "14.0", "forky/sid"])
    expect(qemuPackage(version)).toBe("qemu-user-binfmt");
});

hostTest(
  "a rootless build that can register nothing uses the host's emulator",
  THOROUGH,
  async ({ box, host }) => {
    const options = host({ oldKernel: true, setUp: register(rule(QEMU)) });
    const { stdout, stderr } = await box.build(foreignSystem(box), [], options);
    expect(stdout + stderr).toContain("in a user namespace");
    expect(await preflight(box, options)).not.toContain("arm64");
  },
);

hostTest(
  "an emulator that is not registered is found early, and the hint helps",
  THOROUGH,
  async ({ box, host }) => {
    // Without F, the kernel looks for the emulator inside the chroot.
    const setUp = `${NO_RULES}\n${register(rule(QEMU, ""))}`;
    const said = await preflight(box, host({ oldKernel: true, setUp }));
    expect(said).toContain("takes Linux 6.7");
    const command = /printf .*(?= \| sudo tee \/etc\/binfmt.d\/qemu-aarch64.conf)/.exec(said)[0];
    const followed = `${NO_RULES}\n${register(sh(command))}`;
    await box.build(foreignSystem(box), [], host({ oldKernel: true, setUp: followed }));

    const { status, stderr } = await box.attempt(foreignSystem(box), [], host({ oldKernel: true }));
    expect(status).toBe(1);
    expect(stderr).toMatch(/takes Linux 6\.7[^]*systemctl restart systemd-binfmt/);
  },
);

hostTest(
  "a dynamic qemu under the usual name is refused, unless a static one is there too",
  THOROUGH,
  async ({ box, host }) => {
    // Any dynamic program fails in a chroot as Debian 12's qemu-user does.
    const dynamic = rule("/bin/true");
    const install = `printf '%s\\n' '${dynamic}' >${RULES}/qemu-aarch64.conf\n${register(dynamic)}`;
    expect(await preflight(box, host({ setUp: `${NO_QEMU}\n${install}` }))).toMatch(
      /\/bin\/true is not statically linked\n.*replace qemu-user-binfmt/,
    );
    await box.build(foreignSystem(box), [], host({ setUp: `${NO_RULES}\n${install}` }));
  },
);

hostTest(
  "qemu is asked for only if programs do not run without it",
  THOROUGH,
  async ({ box, host }) => {
    expect(await preflight(box, host({ setUp: NO_QEMU }))).toContain(
      `lacks an emulator for arm64 (package ${qemuPackage()})`,
    );
    // A container has no qemu of its own, and does not see its host's rules.
    const container = host({ setUp: `${register(rule(QEMU))}\n${NO_QEMU}\n${hide(REGISTRY)}` });
    expect(await preflight(box, container)).not.toContain("arm64");
    await box.build(foreignSystem(box), [], container);
  },
);

hostTest("armhf needs no rule file, as an arm64 host has none", THOROUGH, async ({ box, host }) => {
  const options = host({ setUp: hide(RULES, "/usr/share/qemu/binfmt.d") });
  expect(await preflight(box, options, "armhf")).not.toContain("armhf");
  await box.build(foreignSystem(box, "armhf"), [], options);
});

hostTest(
  "root's build outlives another build's entry, and removes its own",
  THOROUGH,
  async ({ box, host }) => {
    const other = rule(QEMU).replace("qemu-aarch64", "other");
    const options = host({
      root: true,
      setUp: `${register(other)}; mkdir rules; mount --bind ${REGISTRY} rules`,
      after: `ls ${REGISTRY} >after`,
    });
    const removal = { shell: "echo -1 >rules/other; ls rules >during", "root-fs": "root" };
    await box.build([...foreignSystem(box), removal, inImage("true")], [], options);
    expect(readFileSync(box.path("during"), "utf8")).toMatch(/^vmdb2-ts\.work-\w+-aarch64$/m);
    expect(readFileSync(box.path("after"), "utf8")).toBe("register\nstatus\n");
  },
);

hostTest(
  "qemu gets a fast processor, unless the caller chose one or 32-bit ARM would break",
  THOROUGH,
  async ({ box, host }) => {
    const steps = [
      ...diskSteps(),
      ...busyboxSteps(),
      { "create-file": "/var/lib/dpkg/status", contents: "Package: dpkg\nArchitecture: arm64\n" },
      inImage("echo ${QEMU_CPU-default} >/seen"),
    ];
    const seen = async (QEMU_CPU, setUp = "") => {
      await box.build(steps, [], { ...host({ root: true, setUp }), env: { QEMU_CPU } });
      return box.image().read("/seen");
    };
    const arm32 = register(`:qemu-arm:${programPattern("armhf")}:/usr/bin/qemu-arm-static:F`);
    expect([await seen(), await seen("cortex-a53"), await seen(undefined, arm32)]).toEqual([
      "max,pauth=off\n",
      "cortex-a53\n",
      "default\n",
    ]);
  },
);
