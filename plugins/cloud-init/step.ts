import { BuildError, defineStep, key, type Context, type Values } from "vmdb2-ts";
import { isReadOnlyAtBoot } from "../_shared/fstab.js";
import { enableNetworkd, hasNetworkManager, installManager } from "../_shared/network-manager.js";
import { installMissing } from "../_shared/system.js";
import { isInTarball } from "../_shared/tarball.js";
import { matching } from "../_shared/text-keys.js";
import { documentOf, faultOf, schemaErrors } from "./documents.js";
import { claimsOf } from "./claims.js";

/** Where cloud-init looks for its files. A volume with the label CIDATA wins over them. */
const SEED = "/var/lib/cloud/seed/nocloud";
const DOCUMENTS = ["user-data", "network-config"] as const;
/** cloud-init's other ways to set up a network know no Wi-Fi, or would start a second manager. */
const USE_NETPLAN =
  "system_info:\n  network:\n    renderers: [netplan]\n    activators: [netplan]\n";
const CABLE_SECONDS = 6;

const keys = {
  "cloud-init": key.mountedTag().about("The root filesystem."),
  "user-data": key
    .body()
    .optional()
    .about("cloud-init's user-data, or a file on the host that holds it."),
  "network-config": key
    .body()
    .optional()
    .about("Its network configuration, or a file that holds it."),
  seed: matching(/^(\/[\w.+-]+)+\/?$/, "a plain absolute path, such as /boot/firmware")
    .optional()
    .about("The directory in the image that they go in."),
};
type Given = Values<typeof keys>;

export default defineStep({
  name: "cloud-init",
  summary: "Have cloud-init set the machine up at its first boot.",
  keys,
  effects: ({ "cloud-init": root }) => [
    { kind: "packages", root, names: ["cloud-init", "netplan.io"], recommends: false },
  ],
  check(values, checker) {
    for (const name of DOCUMENTS) {
      const value = values[name];
      const document = value ? documentOf(value) : undefined;
      const fault = document && faultOf(name, document);
      if (fault) checker.error(name, `the ${name} ${fault}`);
      if (value && !document && checker.before.isExact)
        checker.error(name, `the file ${value} does not exist`);
    }
  },
  claims: claimsOf,
  async run(values, context) {
    await installMissing(context.state.root(values["cloud-init"]), ["cloud-init", "netplan.io"]);
    finishLater(values, context);
  },
  skipped(values, context) {
    if (isInTarball(context)) finishLater(values, context);
  },
});

/** The seed's volume may be mounted later, and no tarball is to get the documents' secrets. */
function finishLater(values: Given, context: Context): void {
  const { state, host, during } = context;
  const tag = values["cloud-init"];
  const root = state.root(tag);
  const { files } = root;
  during("packages", () => installManager(root, []));
  during("changes", async () => {
    const isSeeded = [values.seed, ...DOCUMENTS.map((name) => values[name])].some(Boolean);
    if (isSeeded) await writeSeed(values, context);
    const sources = isSeeded ? "datasource_list: [NoCloud, None]\n" : "";
    await files.write("/etc/cloud/cloud.cfg.d/95_image.cfg", sources + USE_NETPLAN);
    // The search runs before the seed's volume is mounted, and by default tries clouds in case they are there.
    const policy = isSeeded ? "enabled" : "search,found=all,maybe=none,notfound=disabled";
    await files.write("/etc/cloud/ds-identify.cfg", `policy: ${policy}\n`);
    if (!(await hasNetworkManager(files))) return enableNetworkd(root, CABLE_SECONDS);
    const renderer = "network:\n  version: 2\n  renderer: NetworkManager\n";
    await files.write("/etc/netplan/00-renderer.yaml", renderer, { mode: 0o600 });
  });
  during("checks", async () => {
    const wrong = values["user-data"] ? await schemaErrors(root, `${SEED}/user-data`) : [];
    if (wrong.length > 0)
      host.warn(
        `the image's cloud-init does not accept these keys of the user-data: ${wrong.join(", ")}`,
        "check their names and types, and that no line was wrapped",
      );
    const isKept = context.plan.all("persist").some(({ paths }) => paths.includes("/etc"));
    if (!isKept && (await isReadOnlyAtBoot(files, state.mountsWith(tag), "/etc")))
      host.warn("cloud-init cannot change a read-only /etc", "list /etc in a persist step");
  });
}

async function writeSeed(values: Given, { state, plan }: Context): Promise<void> {
  const { files } = state.root(values["cloud-init"]);
  const seed = values.seed?.replace(/\/$/, "") ?? SEED;
  const defaults = {
    "user-data": "#cloud-config\n{}\n",
    // Left to itself, cloud-init would set up the first port in place of the network step.
    "network-config": plan.all("network").length > 0 ? "network:\n  config: disabled\n" : undefined,
  };
  for (const name of DOCUMENTS) {
    const [value, path] = [values[name], `${seed}/${name}`];
    const document = value ? documentOf(value) : undefined;
    const fault = document ? faultOf(name, document) : value && `file ${value} does not exist`;
    if (fault) throw new BuildError(`the ${name} ${fault}`, { key: name });
    const contents = document ?? ((await files.exists(path)) ? undefined : defaults[name]);
    if (contents) await files.write(path, contents, { mode: 0o600 });
  }
  if (!(await files.exists(`${seed}/meta-data`)))
    await files.write(`${seed}/meta-data`, "instance-id: first-boot\n");
  if (seed === SEED) return;
  await files.symlink(seed, SEED);
  await files.write(
    "/etc/systemd/system/cloud-init-local.service.d/seed.conf",
    `[Unit]\nRequiresMountsFor=${seed}\n`,
  );
}
