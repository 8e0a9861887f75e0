import { readFile } from "node:fs/promises";
import { BuildError, defineStep, key, tool, type Host, holderOf, type PlanModel } from "vmdb2-ts";
import { mapperNeeds } from "../_shared/mapper-needs.js";

export default defineStep({
  name: "cryptsetup",
  summary: "Encrypt a volume with LUKS2, and open it.",
  keys: {
    cryptsetup: key.tag().about("The volume to encrypt."),
    name: key
      .newTag()
      .alias("tag")
      .about("The tag of the opened volume, and its name under /dev/mapper."),
    password: key.secret().optional().about("The passphrase."),
    "key-file": key.hostFile().optional().about("A file whose every byte is the key."),
    "key-cmd": key
      .body()
      .optional()
      .about("A shell command whose first line of output is the passphrase."),
  },
  effects: ({ cryptsetup, name }) => [{ kind: "mapping", tag: name, on: [cryptsetup] }],
  check(values, checker) {
    const [first, second] = (["password", "key-file", "key-cmd"] as const).filter(
      (name) => values[name],
    );
    if (!first)
      checker.error(
        "cryptsetup",
        "the key is missing",
        'add one of "password", "key-file" and "key-cmd"',
      );
    else if (second) checker.error(second, `"${first}" and "${second}" are both given`, "keep one");
    if (!/^[\w.+-]+$/.test(values.name))
      checker.error(
        "name",
        `"${values.name}" cannot name a device`,
        "use letters, digits, _ and -",
      );
  },
  needs: (_, { backend }) => [...mapperNeeds(backend), tool("cryptsetup", "cryptsetup-bin")],
  async run(values, { state, host, plan }) {
    const file = values["key-file"];
    const secret =
      values.password ??
      (file ? await readFile(file) : await firstLine(host, values["key-cmd"] ?? ""));
    if (secret.length === 0) throw new BuildError("the key is empty");
    host.keepSecret(secret.toString());
    const { name } = values;
    const forGrub = loaderOpensLuks(plan);
    const volume = await state.encrypt(values.cryptsetup, { name, key: secret, forGrub });
    state.tag(name, volume);
  },
});

async function firstLine(host: Host, command: string): Promise<string> {
  const { stdout } = await host.script(command, { capture: true, label: "key-cmd" });
  return stdout.split(/\r?\n/, 1)[0] ?? "";
}

/** Whether a boot loader has to read /boot from a LUKS or logical volume. */
function loaderOpensLuks(plan: PlanModel): boolean {
  return plan.all("loader").some(({ root, readsBoot }) => {
    const boot = holderOf(plan.system(root).mounts, "/boot/grub");
    return readsBoot && boot && plan.volume(boot.volume).isMapped;
  });
}
