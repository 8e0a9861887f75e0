import { mkdirSync, readFileSync } from "node:fs";
import { execaSync } from "execa";
import fc from "fast-check";
import { NATIVE_LINK, NATIVE_MOUNT, withDispatcher } from "../../src/host/emulation/dispatcher.js";
import { PROBE_STATUS, probeProgram } from "../../src/host/emulation/elf.js";
import { interpreterFor, ruleFor } from "../../src/host/emulation/interpreter.js";
import { userNamespacesMayRegister } from "../../src/host/emulation/probe.js";
import { which } from "../../src/host/process/environment.js";
import { Runner } from "../../src/host/process/runner.js";
import { assemble, LIBRARIES } from "../../src/short-cuts/stand-ins/assemble.js";
import { expect, test } from "../support/index.js";

const EMULATED = "emulated";

/** An arm64 program that only exits, and that is longer than the dispatcher reads at once. */
const foreign = (name) => Buffer.concat([probeProgram("arm64"), Buffer.alloc(40_003, name)]);

/**
 * `run` starts a program in a chroot, with a binfmt_misc of its own. The stand-in for sed is the
 * host's env, that for dash is the host's dash, and all others are the host's echo.
 */
const chrootTest = test.extend({
  run: async ({ box, needs, skip }, use) => {
    needs("/usr/bin/qemu-aarch64-static", "dash");
    skip(process.arch !== "x64", "stand-ins need an amd64 host");
    skip(!userNamespacesMayRegister(), "a private binfmt_misc takes Linux 6.7");
    for (const name of ["libc.so.6", "ld-linux-x86-64.so.2"])
      box.write(`native/libc6/${LIBRARIES}/${name}`, readFileSync(`/${LIBRARIES}/${name}`), 0o755);
    const programs = [
      ["sed", "sed", "env"],
      ["dash", "dash", "dash"],
      ["coreutils", "ls", "echo"],
      ["coreutils", "uname", "echo"],
      ["coreutils", "sort", "echo"],
      ["coreutils", "printf", "echo"],
      ["apt", "apt-get", "echo"],
      ["bash", "bash", "echo"],
    ];
    for (const [name, program, standIn] of programs) {
      box.write(`native/${name}/usr/bin/${program}`, readFileSync(which(standIn)), 0o755);
      for (const tree of [`target/${name}`, "root"])
        box.write(`${tree}/usr/bin/${program}`, foreign(program), 0o755);
    }
    for (const tree of ["target/libc-bin", "root"])
      box.write(`${tree}/usr/bin/ldd`, "#!/usr/bin/bash\n", 0o755);
    const top = box.path(`root${NATIVE_MOUNT}/${NATIVE_LINK}`);
    await assemble(top, { native: box.path("native"), target: box.path("target") }, "arm64");

    const host = Object.assign(new Runner(), { memoryDirectory: async () => box.directory });
    const rule = ruleFor("arm64", await withDispatcher(host, interpreterFor("arm64")));
    mkdirSync(box.path("rules"));
    const start = `mount -t binfmt_misc none rules; printf %s "$0" >rules/register; exec env -i "$@"`;
    await use((command, variables = []) => {
      const inChroot = [...variables, which("chroot"), "root", ...command];
      const { exitCode, stdout, stderr } = execaSync(
        "unshare",
        ["--map-root-user", "--mount", "sh", "-ec", start, rule, ...inChroot],
        { cwd: box.directory, reject: false },
      );
      expect([0, PROBE_STATUS], stderr).toContain(exitCode);
      return exitCode === 0 ? stdout : EMULATED;
    });
  },
});

chrootTest("a stand-in gets the program's arguments, variables and name", ({ box, run }) => {
  expect(run(["/usr/bin/ls", "a  b", "", "$c"])).toBe("a  b  $c");
  const variables = ["BASH_FUNC_f%%=() { :; }", "LANG=C.UTF-8", "LD_LIBRARY_PATH=/opt", "A="];
  expect(run(["/usr/bin/sed"], variables)).toBe(variables.join("\n"));
  box.write("root/opt/copy", foreign("dash"), 0o755);
  // Descriptor 3 is where the kernel puts the program for qemu.
  expect(run(["/opt/copy", "-c", "echo $0; true <&3 || echo closed"])).toBe("/opt/copy\nclosed");
  expect(run(["/usr/bin/apt-get", "install", "x"])).toBe("-o APT::Architecture=arm64 install x");
});

chrootTest("a program with any byte changed, added or removed is emulated", ({ box, run }) => {
  const shipped = foreign("ls");
  const after = (program) => {
    box.write("root/usr/bin/ls", program, 0o755);
    return run(["/usr/bin/ls", "native"]);
  };
  const place = fc.integer({ min: probeProgram("arm64").length, max: shipped.length - 1 });
  fc.assert(
    fc.property(place, (at) => after(Buffer.from(shipped).fill(0, at, at + 1)) === EMULATED),
    { numRuns: 12, examples: [[1023], [1024], [16384], [shipped.length - 1]] },
  );
  expect(after(shipped.subarray(0, -1))).toBe(EMULATED);
  expect(after(Buffer.concat([shipped, Buffer.from("x")]))).toBe(EMULATED);
  expect(after(shipped)).toBe("native");
});

chrootTest("a call that could tell the architecture is emulated", ({ box, run }) => {
  const calls = [
    [["/usr/bin/uname"]],
    [["/usr/bin/ls", "--version"]],
    [["/usr/bin/ls", "/proc/cpuinfo"]],
    [["/usr/bin/apt-get", "-v"]],
    [["/usr/bin/printf", "%.20f", "0.1"]],
    [["/usr/bin/sort", "-k", "2g"]],
    [["/usr/bin/dash", "-c", "case x in [a-é]) ;; esac"]],
    [["/usr/bin/dash", "-c", "true"], ["VMDB2_TS_SCRIPT_0=printf '\\377'"]],
    [["/usr/bin/dash", "-c", "read a </proc/cpuinfo"]],
    [["/usr/bin/dash"]],
    [["/usr/bin/bash", "-c", "true"]],
    [["/usr/bin/bash"]],
    [["/usr/bin/ls"], ["LD_BIND_NOW=1"]],
    [["/usr/bin/ls"], ["LC_ALL=de_DE.ISO-8859-1"]],
  ];
  expect(calls.filter((call) => run(...call) !== EMULATED)).toEqual([]);

  expect(run(["/usr/bin/ldd", "x"])).toBe("/usr/bin/ldd x");
  box.write("root/usr/bin/ldd", "#!/usr/bin/bash\necho $HOSTTYPE\n", 0o755);
  expect(run(["/usr/bin/ldd", "x"])).toBe(EMULATED);

  box.write("root/etc/ld.so.preload", "");
  expect(run(["/usr/bin/ls"])).toBe(EMULATED);
});

chrootTest(
  "the shell stands in for a file that is ASCII apart from its comments",
  ({ box, run }) => {
    const after = (text) => (
      box.write("root/script", text),
      run(["/usr/bin/dash", "-e", "/script"])
    );
    expect(after("  # é\necho native; : '\\033[m'")).toBe("native");
    expect(after("# a\nhigh=é")).toBe(EMULATED);
    expect(run(["/usr/bin/sort", "-nu"])).toBe("-nu");
  },
);

chrootTest("a stand-in ignores limits on memory, as qemu does, and heeds others", ({ run }) => {
  const script = "ulimit -v 1000; ulimit -d 1000; ulimit -n 50; ulimit -v; ulimit -n";
  expect(run(["/usr/bin/dash", "-ec", `${script}; /usr/bin/uname || echo $?`])).toBe(
    `unlimited\n50\n${PROBE_STATUS}`,
  );
});

chrootTest("a system with users from elsewhere than /etc is emulated", ({ box, run }) => {
  const after = (text) => (
    box.write("root/etc/nsswitch.conf", text),
    run(["/usr/bin/ls", "native"])
  );
  expect(after("passwd: files ldap\n")).toBe(EMULATED);
  expect(after("passwd: files\ngroup:\tsystemd extrausers")).toBe(EMULATED);
  const usual =
    "passwd: files systemd # ldap\ngroup: compat [SUCCESS=merge] systemd\nnetgroup: nis";
  expect(after(usual)).toBe("native");
  box.write("root/usr/lib/userdb/board.user", "{}");
  expect(after(usual)).toBe(EMULATED);
});
