import { BuildError, defineStep, key, type Host, type ImageFiles, type Root } from "vmdb2-ts";
import { unitList, Units } from "./units.js";
import { matching } from "../_shared/text-keys.js";
import { claimsOf } from "./claims.js";

const ACTIONS = ["unmask", "disable", "enable", "mask"] as const;
type Action = (typeof ACTIONS)[number];

/** These units may have no file until systemd makes them at boot, from fstab or a device. */
const MADE_AT_BOOT = /\.(mount|automount|swap|device)$|^systemd-(cryptsetup|growfs|makefs)@/;
const PRESETS = "/etc/systemd/system-preset/10-disabled.preset";

export default defineStep({
  name: "services",
  summary: "Enable, disable or mask systemd units.",
  keys: {
    services: key.mountedTag().about("The root filesystem."),
    enable: unitList.about("Units to start at boot, such as `ssh` or `fstrim.timer`."),
    disable: unitList.about("Units not to start at boot. Others may still start them."),
    mask: unitList.about("Units that nothing may start."),
    unmask: unitList.about("Units that a package or an earlier step has masked."),
    "default-target": matching(/^[\w:-]+(\.target)?$/, "a target, such as multi-user")
      .map((name) => name.replace(/(\.target)?$/, ".target"))
      .optional()
      .about("The target to boot into, such as `multi-user`."),
  },
  effects: () => [],
  check(values, checker) {
    for (const action of ["disable", "mask"] as const)
      for (const name of values[action].filter((unit) => values.enable.includes(unit)))
        checker.error(action, `${name} is under both "enable" and "${action}"`);
    for (const name of values.mask.filter((unit) => values.unmask.includes(unit)))
      checker.error("mask", `${name} is under both "unmask" and "mask"`);
  },
  claims: claimsOf,
  async run(values, { state, host, during }) {
    const root = state.root(values.services);
    if (
      !(await root.files.exists("/bin/systemctl")) &&
      !(await root.files.exists("/usr/bin/systemctl"))
    )
      throw new BuildError("the image has no systemd", {
        hint: "install systemd-sysv in an earlier apt step",
      });
    const units = await Units.read(root.files);
    const names: Record<Action, string[]> = { unmask: [], disable: [], enable: [], mask: [] };
    for (const action of ACTIONS)
      for (const name of values[action]) names[action].push(await resolve(units, name, action));
    const both = names.enable.find((name) => [...names.disable, ...names.mask].includes(name));
    if (both)
      throw new BuildError(`${both} is both enabled and turned off, by an alias`, {
        key: "enable",
      });

    const wanted = values["default-target"];
    const target = wanted && (await resolve(units, wanted, "default-target"));

    await root.enter({}, async () => {
      await systemctl(root, "unmask", names.unmask);
      await systemctl(root, "disable", names.disable);
      await systemctl(root, "enable", names.enable);
      // A unit's `Also=` may just have enabled one of these again.
      if (names.enable.length > 0) await systemctl(root, "disable", names.disable);
      await systemctl(root, "mask", names.mask);
      if (target) await root.run(["systemctl", "set-default", target]);
      for (const name of names.enable) await confirmEnabled(root, host, units, name);
    });
    for (const name of names.unmask)
      if (await units.isMasked(name))
        throw new BuildError(`${name} is masked by its package, which has no such unit`, {
          key: "unmask",
        });
    for (const name of names.disable)
      if (await units.isWanted(name))
        host.warn(`${name} still starts, since its package links it in`, 'list it under "mask"');
    await keepDisabled(root.files, names);
    during("checks", async () => {
      const finished = await Units.read(root.files);
      for (const name of names.enable) {
        const fault = await finished.faultOf(name);
        if (fault) host.warn(`${name} will not start, since ${fault}`);
      }
    });
  },
});

async function resolve(
  units: Units,
  name: string,
  action: Action | "default-target",
): Promise<string> {
  const own = await units.resolve(name);
  if (own) return own;
  if (action.endsWith("mask") && MADE_AT_BOOT.test(name)) return name;
  const meant = units.suggest(name);
  throw new BuildError(`the image has no unit ${name}`, {
    key: action,
    hint: meant
      ? `did you mean "${meant}"?`
      : "install its package, or copy its file, in an earlier step",
  });
}

async function systemctl(root: Root, action: Action, names: readonly string[]): Promise<void> {
  if (names.length === 0) return;
  const { status, output } = await root.run(["systemctl", action, "--", ...names], {
    mayFail: true,
  });
  if (status !== 0)
    throw new BuildError(`cannot ${action} ${names.join(", ")}`, { key: action, output });
}

/** systemctl succeeds, and does nothing, for a unit that has no [Install] section. */
async function confirmEnabled(root: Root, host: Host, units: Units, name: string): Promise<void> {
  if (await units.isWanted(name)) return;
  const { stdout } = await root.run(["systemctl", "is-enabled", "--", name], {
    capture: true,
    mayFail: true,
  });
  if (/^(enabled|indirect|alias)$/m.test(stdout)) return;
  const message = `${name} cannot be enabled, since it does not say what is to start it`;
  const hint =
    "a unit needs an [Install] section with WantedBy=, and an init script Default-Start:";
  if (units.isLocal(name)) throw new BuildError(message, { key: "enable", hint });
  host.warn(message, "its package leaves that to a socket, a timer, a device or another unit");
}

/** If the image has no /etc/machine-id, its first boot enables every unit that no preset disables. */
async function keepDisabled(files: ImageFiles, names: Record<Action, string[]>): Promise<void> {
  const earlier = (await files.read(PRESETS))?.match(/(?<=^disable ).*/gm) ?? [];
  const all = [...new Set([...earlier, ...names.disable])];
  const lines = all
    .filter((name) => !names.enable.includes(name))
    .map((name) => `disable ${name}\n`);
  if (all.length > 0) await files.write(PRESETS, lines.join(""));
}
