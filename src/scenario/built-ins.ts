import { BuildError } from "../report/errors.js";
import type { Kind } from "./parse.js";
import type { World } from "./world.js";
import { parseSize } from "../steps/numbers.js";

/** A statement that needs no IMPLEMENTS. */
export interface BuiltIn {
  readonly kinds: readonly Kind[];
  readonly pattern: RegExp;
  perform(world: World, ...groups: string[]): unknown;
}

/** A statement that does something, as opposed to checking something. */
const action = (pattern: RegExp, perform: BuiltIn["perform"]): BuiltIn => ({
  kinds: ["GIVEN", "WHEN", "FINALLY"],
  pattern,
  perform,
});

/** A check of the last command that ran in the guest. */
const check = (
  pattern: RegExp,
  holds: (last: { status: number; output: string }, value: string) => boolean,
): BuiltIn => ({
  kinds: ["THEN"],
  pattern,
  perform({ last }, value = "") {
    if (!last) throw new BuildError("no command has run in the guest yet");
    if (holds(last, value.replace(/^"(.*)"$/, "$1"))) return;
    throw new BuildError(
      `"${last.command}" exited with status ${last.status}${last.output ? ", and printed:" : ", and printed nothing"}`,
      {
        output: last.output ? last.output.trimEnd().split("\n").slice(-40) : [],
      },
    );
  },
});

function bytesOf(text: string): number {
  const bytes = parseSize(text);
  if (bytes) return bytes;
  throw new BuildError(`"${text}" is not a size such as 8G`);
}

const collapseSpaces = (text: string): string => text.trim().replace(/\s+/g, " ");

export const BUILT_INS: readonly BuiltIn[] = [
  action(/^an image built from (\S+)(?: with (.+))?$/i, (world, spec, options) =>
    world.build(spec, options),
  ),
  action(/^the image (\S+)$/i, (world, path) => world.useImage(path)),
  action(/^the login (\S+)(?: with the password (.+))?$/i, (world, user, password) =>
    world.configure({ user, password: password || undefined }),
  ),
  action(/^the passphrase (.+)$/i, (world, passphrase) => world.configure({ passphrase })),
  action(/^the keys for the passphrase are (.+)$/i, (world, keys) =>
    world.configure({ passphraseKeys: keys.split(" ") }),
  ),
  action(/^the machine (\S+)$/i, (world, machine) => world.configure({ machine })),
  action(/^U-Boot as the firmware$/i, (world) => world.configure({ firmware: "u-boot" })),
  action(/^Secure Boot(?: with the certificate (\S+))?$/i, (world, path) =>
    world.useSecureBoot(path),
  ),
  action(/^the user-data (\S+)$/i, (world, path) => world.useUserData(path)),
  action(/^no network$/i, (world) => world.configure({ network: false })),
  action(/^a disk of (\S+)$/i, (world, size) => world.configure({ diskSize: bytesOf(size) })),
  action(/^another disk of (\S+)$/i, (world, size) => world.addDisk(bytesOf(size))),
  action(/^another disk from (\S+)$/i, (world, path) => world.addDisk(path)),
  action(/^the kernel parameters (.+)$/i, (world, append) => world.configure({ append })),
  action(/^what the guest writes is kept in (\S+)$/i, (world, path) => world.keepIn(path)),
  action(/^the image is booted$/i, (world) => world.boot()),
  action(/^the guest reboots$/i, (world) => world.reboot()),
  action(/^the guest reboots, and is left alone until it shows "?(.+?)"?$/i, (world, text) =>
    world.reboot(text),
  ),
  action(/^the guest's power is cut$/i, (world) => world.cutPower()),
  action(/^the guest is given (\S+) as (.+)$/i, (world, source, path) => world.give(source, path)),
  action(/^the guest is replaced by a fresh one$/i, (world) => world.close()),
  action(/^the guest runs (.+)$/i, (world, command) => world.runInGuest(command)),
  action(/^the guest's port (\d+) is forwarded$/i, (world, port) => world.forward(Number(port))),
  check(/^it succeeds$/i, ({ status }) => status === 0),
  check(/^it fails$/i, ({ status }) => status !== 0),
  check(/^the exit status is (\d+)$/i, ({ status }, wanted) => status === Number(wanted)),
  check(/^the output is (.+)$/i, ({ output }, text) => collapseSpaces(output) === text),
  check(/^the output contains (.+)$/i, ({ output }, text) => collapseSpaces(output).includes(text)),
  check(
    /^the output does not contain (.+)$/i,
    ({ output }, text) => !collapseSpaces(output).includes(text),
  ),
  check(/^the output matches (.+)$/i, ({ output }, source) => new RegExp(source, "m").test(output)),
  {
    kinds: ["THEN"],
    pattern: /^Secure Boot refuses the image$/i,
    perform: (world) => world.awaitRefusal(),
  },
  {
    kinds: ["THEN"],
    pattern: /^the console shows "?(.+?)"?$/i,
    perform: (world, text) => world.waitFor(text),
  },
  {
    kinds: ["THEN"],
    pattern: /^the guest's port (\d+) says "?(.+?)"?$/i,
    perform: (world, port, text) => world.waitForGreeting(Number(port), text),
  },
];
