import { BuildError, defineStep, key, type ImageFiles } from "vmdb2-ts";
import { matching } from "../_shared/text-keys.js";
import { entryOf } from "../_shared/system.js";

const account = matching(/^[a-z_][\w.-]{0,31}$/i, 'a name of letters, digits, "_", "." and "-"');

export default defineStep({
  name: "user",
  summary: "Create a user, or change one that exists.",
  keys: {
    user: account.about("The login name."),
    tag: key
      .mountedTag()
      .optional()
      .about("The root filesystem. By default the first that was mounted."),
    groups: key
      .list(account)
      .default([])
      .about("More groups to be in. Those that are missing are made."),
    "password-hash": key
      .secret()
      .map((hash) => {
        if (/^(\$\w+\$[\w./$=,+-]+|[!*]+)$/.test(hash)) return hash;
        throw new BuildError("must be a hash, not the password itself", {
          hint: "make one with: openssl passwd -6",
        });
      })
      .optional()
      .about("As in /etc/shadow. Without it, a new user cannot log in by password."),
    "empty-password": key
      .boolean()
      .default(false)
      .about("Let the user log in on the console with no password, as suits a test image."),
    "ssh-keys": key
      .list(
        key.name().map((line) => {
          if (/(^|\s)(ssh|ecdsa|sk)-\S+ AAAA\S+/.test(line) && !line.includes("PRIVATE KEY"))
            return line.trim();
          throw new BuildError("must hold public keys", {
            hint: "give the text of a .pub file, not its name",
          });
        }),
      )
      .default([])
      .about("Public keys that may log in, as lines of `authorized_keys`."),
    sudo: key
      .boolean()
      .default(false)
      .about("Let the user run anything with sudo, which is installed if need be."),
    "login-shell": key.name().alias("shell").optional().about("By default `/bin/bash`."),
    uid: key.integer().optional().about("By default the first free one."),
  },
  effects: () => [],
  check(values, checker) {
    if (values["empty-password"] && values["password-hash"] !== undefined)
      checker.error("empty-password", 'give "empty-password" or "password-hash", not both');
  },

  async run(values, { state }) {
    const {
      user,
      groups,
      uid,
      "password-hash": hash,
      "ssh-keys": keys,
      "login-shell": shell,
    } = values;
    const root = state.root(values.tag);
    const { files } = root;
    if (values.sudo && !(await files.exists("/usr/bin/sudo")))
      await root.apt.install(["sudo"], { recommends: false });

    const settings = [
      ...(uid === undefined ? [] : [`--uid=${uid}`]),
      ...(shell ? [`--shell=${shell}`] : []),
    ];
    const existing = await entryOf(files, "passwd", user);
    if (!existing) {
      const group = (await entryOf(files, "group", user)) ? `--gid=${user}` : "--user-group";
      await root.run(["useradd", "--create-home", group, "--shell=/bin/bash", ...settings, user]);
    }
    for (const group of groups) await root.run(["groupadd", "--force", group]);
    const changes = [
      ...(existing ? settings : []),
      ...(groups.length > 0 ? ["--append", `--groups=${groups.join(",")}`] : []),
    ];
    if (changes.length > 0) await root.run(["usermod", ...changes, user]);
    if (hash) await root.run(["chpasswd", "--encrypted"], { input: `${user}:${hash}\n` });
    if (values["empty-password"]) await root.run(["passwd", "--delete", user]);

    if (keys.length > 0) await authorize(files, user, keys);
    if (!values.sudo) return;
    const hasPassword = (await entryOf(files, "shadow", user))?.[1]?.startsWith("$");
    // sudo skips a file with a dot in its name.
    await files.write(
      `/etc/sudoers.d/${user.replaceAll(".", "%")}`,
      `"${user}" ALL=(ALL:ALL) ${hasPassword ? "" : "NOPASSWD: "}ALL\n`,
      { mode: 0o440 },
    );
  },
});

async function authorize(files: ImageFiles, user: string, keys: readonly string[]): Promise<void> {
  const [, , uid, gid, , home = "/"] = (await entryOf(files, "passwd", user)) ?? [];
  const owner = { uid: Number(uid), gid: Number(gid) };
  const path = `${home}/.ssh/authorized_keys`;
  await files.mkdir(`${home}/.ssh`, { ...owner, mode: 0o700 });
  const lines = new Set([...((await files.read(path)) ?? "").split("\n").filter(Boolean), ...keys]);
  await files.write(path, `${[...lines].join("\n")}\n`, { ...owner, mode: 0o600 });
}
