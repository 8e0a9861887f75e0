import { readFile } from "node:fs/promises";
import { BuildError, defineStep, key, tool, type Host, type PlannedStep } from "vmdb2-ts";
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
  async run(values, { state, host, steps }) {
    const file = values["key-file"];
    const secret =
      values.password ??
      (file ? await readFile(file) : await firstLine(host, values["key-cmd"] ?? ""));
    if (secret.length === 0) throw new BuildError("the key is empty");
    host.keepSecret(secret.toString());
    const { name } = values;
    const forGrub = grubOpensLuks(steps);
    const volume = await state.encrypt(values.cryptsetup, { name, key: secret, forGrub });
    state.tag(name, volume);
  },
});

async function firstLine(host: Host, command: string): Promise<string> {
  const { stdout } = await host.script(command, { capture: true, label: "key-cmd" });
  return stdout.split(/\r?\n/, 1)[0] ?? "";
}

/** Whether /boot is to be on a LUKS or logical volume, going by the steps that mount it. */
function grubOpensLuks(steps: readonly PlannedStep[]): boolean {
  const mounts = steps.filter(({ name }) => name === "mount").map(({ values }) => values);
  const boot =
    mounts.find(({ dirname }) => typeof dirname === "string" && /^\/?boot\/?$/.test(dirname)) ??
    mounts[0];
  const mapped = steps.some(
    ({ name, values }) =>
      (name === "cryptsetup" || name === "lvcreate") && values.name === boot?.mount,
  );
  return mapped && steps.some(({ name }) => name === "grub");
}
