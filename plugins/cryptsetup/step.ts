import { readFile } from "node:fs/promises";
import { BuildError, defineStep, key, tool, type PlanModel } from "vmdb2-ts";
import { mapperNeeds } from "../_shared/mapper-needs.js";
import { isOpenedByLoader, lacksCrypttab, restsOn, warnOfUntypable } from "./at-boot.js";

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
    pbkdf: key
      .choice("argon2id", "pbkdf2")
      .optional()
      .about("How the key is derived. By default Argon2, unless GRUB must open the volume."),
    "pbkdf-memory": key.size().optional().about("The memory that Argon2 takes. By default `128M`."),
    "pbkdf-iterations": key
      .integer({ min: 4 })
      .optional()
      .about("By default 8 for Argon2, and 600000 for PBKDF2."),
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
  checkPlan(values, checker) {
    const { pbkdf, "pbkdf-memory": memory, "pbkdf-iterations": iterations = Infinity } = values;
    if (lacksCrypttab(checker.plan, values.name))
      checker.warn(
        "name",
        `nothing will open "${values.name}" at boot`,
        "add an fstab step, which writes /etc/crypttab too",
      );
    if (pbkdf === "argon2id" && isOpenedByLoader(checker.plan, values.name))
      checker.error(
        "pbkdf",
        "GRUB must open this volume, and has no Argon2",
        "mount a plain volume at /boot",
      );
    if (!usesPbkdf2(values, checker.plan)) {
      if (memory !== undefined && (memory < 2 ** 20 || memory > 2 ** 32))
        checker.error("pbkdf-memory", '"pbkdf-memory" must be from 1M to 4G');
    } else if (memory !== undefined)
      checker.warn("pbkdf-memory", '"pbkdf-memory" is ignored, since this volume uses PBKDF2');
    else if (iterations < 1000)
      checker.error("pbkdf-iterations", "PBKDF2 needs at least 1000 iterations");
  },
  needs: (_, { backend }) => [...mapperNeeds(backend), tool("cryptsetup", "cryptsetup-bin")],
  async claims(values, { plan, read }) {
    const { name } = values;
    const title = `"${name}" opens with the spec's key`;
    const given = await keyOf(values, read).catch(() => undefined);
    if (given === undefined) return [{ title, unchecked: "the key cannot be read on this host" }];
    const secret = Buffer.from(given);
    const { mounts } = plan.system(plan.all("mount")[0]?.volume ?? "");
    const above = mounts.filter(
      ({ volume, options }) => restsOn(plan, volume, name) && !options.includes("noauto"),
    );
    const isEarly = above.some(({ path }) => path === "/" || path === "/usr");
    return [
      {
        title,
        probe: ["opens", name, secret.toString("base64"), above.length > 0 ? "needed" : ""],
        functions: new URL("claims.sh", import.meta.url),
        changedBy: [/luks(Change|Remove)Key|luksKillSlot/],
        blamedFor: isEarly
          ? /passphrase was refused|no passphrase was asked for/
          : /passphrase was refused/,
        machine: { passphrase: { volume: name, text: secret.toString() } },
      },
    ];
  },
  async run(values, context) {
    const { state, host, plan, during } = context;
    const read = async (command: string) =>
      (await host.script(command, { capture: true, label: "key-cmd" })).stdout;
    const secret = await keyOf(values, read);
    if (secret.length === 0) throw new BuildError("the key is empty");
    host.keepSecret(secret.toString());
    const { name } = values;
    const volume = await state.encrypt(values.cryptsetup, {
      name,
      key: secret,
      forGrub: usesPbkdf2(values, plan),
      memory: values["pbkdf-memory"],
      iterations: values["pbkdf-iterations"],
    });
    state.tag(name, volume);
    host.info(
      `all copies of the image start with the same key for "${name}"; a generalize step has each make its own`,
    );
    during("checks", () => warnOfUntypable(context, volume, secret.toString()));
  },
});

async function keyOf(
  {
    password,
    "key-file": file,
    "key-cmd": command = "",
  }: Partial<Record<"password" | "key-file" | "key-cmd", string>>,
  read: (command: string) => Promise<string>,
): Promise<string | Buffer> {
  return password ?? (file ? readFile(file) : ((await read(command)).split(/\r?\n/, 1)[0] ?? ""));
}

function usesPbkdf2({ name, pbkdf }: { name: string; pbkdf?: string }, plan: PlanModel): boolean {
  return pbkdf ? pbkdf === "pbkdf2" : isOpenedByLoader(plan, name);
}
