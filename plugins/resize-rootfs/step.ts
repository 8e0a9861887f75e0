import { defineStep, key, shellQuote, type Context, type Mount, type Root } from "vmdb2-ts";
import { addBootTask, checkBootTask } from "../_shared/boot-task.js";
import { sharePassphrases } from "../_shared/passphrases.js";
import { installMissing } from "../_shared/system.js";
import { isInTarball } from "../_shared/tarball.js";
import { mountToGrow, plannedChoice, RESIZERS } from "./choice.js";

const NAME = "resize-rootfs";
const UNIT = new URL(`${NAME}.service`, import.meta.url);

export default defineStep({
  name: NAME,
  summary: "Grow the last volume to fill the disk at first boot.",
  keys: { [NAME]: key.mountedTag().about("The volume to grow, or the root filesystem.") },
  effects: () => [],
  checkPlan({ [NAME]: tag }, checker) {
    const chosen = plannedChoice(tag, checker.plan);
    if (chosen && "hint" in chosen) checker.warn(NAME, chosen.message, chosen.hint);
    else if (chosen && chosen.tag !== checker.plan.volume(tag).mount?.volume)
      checker.note(NAME, `"${chosen.tag}" is the volume that will grow, since it is last`);
  },
  claims({ [NAME]: tag }, { plan }) {
    const chosen = plannedChoice(tag, plan) ?? { tag, path: plan.volume(tag).mount?.path };
    if ("hint" in chosen)
      return [{ title: `"${tag}" fills a larger disk`, probe: ["fail", chosen.message] }];
    return [
      {
        title: `"${chosen.tag}" fills a larger disk`,
        probe: ["fills_disk", chosen.path ?? "/"],
        functions: new URL("claims.sh", import.meta.url),
        changedBy: [NAME, `${NAME}.service`],
        machine: { largerDisk: true },
      },
    ];
  },
  async run({ [NAME]: tag }, context) {
    const root = systemOf(tag, context);
    const resizer = RESIZERS.get(context.state.mountOf(tag)?.type ?? "");
    await installMissing(root, ["fdisk", ...(resizer ? [resizer.package] : [])]);
    if (!context.state.volumes.some((volume) => volume.isEncrypted()))
      await addBootTask(root, UNIT);
    finishLater(tag, context);
  },
  skipped({ [NAME]: tag }, context) {
    if (isInTarball(context)) finishLater(tag, context);
  },
});

function systemOf(tag: string, { state }: Context): Root {
  return state.root(state.mountOf(tag)?.root?.volume.tag ?? tag);
}

/** A later step may mount the volume that is last, or install the init. */
function finishLater(tag: string, context: Context): void {
  const { state, host, plan, during } = context;
  const root = systemOf(tag, context);
  const named = state.mountOf(tag) as Mount;
  during("packages", async () => {
    const mount = await mountToGrow(named, state.mountsWith(tag));
    if ("hint" in mount) {
      const planned = plannedChoice(tag, plan);
      if (!planned || !("hint" in planned)) host.warn(mount.message, mount.hint);
      return root.files.write(`/etc/default/${NAME}`, "POINT=\n");
    }
    const resizer = RESIZERS.get(mount.type);
    if (mount !== named && resizer) await installMissing(root, [resizer.package]);
    if (mount.options?.includes("ro"))
      host.warn(
        `"${mount.volume.tag}" is mounted read-only at boot, so its filesystem cannot grow`,
      );
    if (mount.volume.isEncrypted()) await sharePassphrases(root);
    if (mount.root)
      await root.files.write(`/etc/default/${NAME}`, `POINT=${shellQuote(mount.path)}\n`);
    during("checks", () =>
      checkBootTask(host, root.files, NAME, [
        "/sbin/sfdisk",
        ...(resizer ? [resizer.program] : []),
      ]),
    );
  });
  // The service may have to wait for a reencryption, and logins must not wait with it.
  const hasLuks = state.volumes.some((volume) => volume.isEncrypted());
  during("changes", () =>
    addBootTask(root, UNIT, (text) => (hasLuks ? text.replace(/^Before=.*\n/m, "") : text)),
  );
}
