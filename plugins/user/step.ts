import { BuildError, defineStep, key, type Context, type ImageFiles } from "vmdb2-ts";
import { matching } from "../_shared/text-keys.js";
import { entryOf } from "../_shared/system.js";
import { adoptHome, authorize } from "./home.js";
import { allowSudo, renewSudo } from "./sudo.js";
import { barriersFor, isUsableHash, SERVICE_ACCOUNTS, type Access } from "./ways-in.js";
import { isInTarball } from "../_shared/tarball.js";
import { unreadableKeys } from "../_shared/authorized-keys.js";
import { damagedKey, sshKeys } from "./ssh-keys.js";
import { claimsOf } from "./claims.js";

const account = matching(/^[a-z_][\w.-]{0,31}$/i, 'a name of letters, digits, "_", "." and "-"');
/** A home such as / or /var/lib holds the system's files, which must not become the user's. */
const SHARED =
  /^\/(s?bin|dev|etc|home|mnt|opt|run|srv|tmp|usr(\/\w+)?|var(\/(cache|lib|log|run|spool|tmp))?)?\/?$/;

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
      .about("More groups to be in. Those that are missing are made, as system groups."),
    "password-hash": key
      .secret()
      .map((pasted) => {
        // A byte order mark counts as white space, and a shell turns that of UTF-16 into two stray bytes.
        const hash = pasted.replace(/[\s\uFFFD]/g, "");
        if (/^(\$\w+\$[\w./$=,+-]+|[!*]+)$/.test(hash)) return hash;
        throw new BuildError("must be a hash, not the password itself", {
          hint: "make one with: openssl passwd -6",
        });
      })
      .hiding((hash) => (hash.startsWith("$") ? [hash] : []))
      .optional()
      .about("As in /etc/shadow. Without it, a new user cannot log in by password."),
    "empty-password": key
      .boolean()
      .default(false)
      .about("Let the user log in on the console with no password, as suits a test image."),
    "ssh-keys": sshKeys.about("Public keys that may log in, as lines of `authorized_keys`."),
    sudo: key
      .boolean()
      .default(false)
      .about("Let the user run anything with sudo, which is installed if need be."),
    "login-shell": key
      .name()
      .alias("shell")
      .optional()
      .about("By default `/bin/bash`, or nologin for a system account."),
    system: key.boolean().default(false).about("Make it a system account, for a service."),
    home: matching(/^\/[^:\n]*$/, "an absolute path")
      .optional()
      .about("By default `/home/NAME`, or `/var/lib/NAME` for a system account."),
    uid: key.integer().optional().about("By default the first free one."),
  },
  effects: ({ user, tag }) => [{ kind: "account", root: tag, name: user }],
  check(values, checker) {
    if (values["empty-password"] && values["password-hash"] !== undefined)
      checker.error("empty-password", 'give "empty-password" or "password-hash", not both');
    for (const start of values["ssh-keys"].flatMap((line) => damagedKey(line) ?? []))
      checker.warn(
        "ssh-keys",
        `sshd cannot read the key "${start}", which is cut short or damaged`,
        "copy the whole line of its .pub file",
      );
  },
  checkPlan(values, checker) {
    const { user } = values;
    const isOnlyStep = checker.plan.all("account").filter(({ name }) => name === user).length === 1;
    const { password, keys, choseShell } = accessOf(values);
    if (
      SERVICE_ACCOUNTS.includes(user) &&
      (password || keys) &&
      !choseShell &&
      isOnlyStep &&
      !checker.plan.mentions(user)
    )
      checker.warn(
        "user",
        `Debian has a system account "${user}" already, whose shell is nologin`,
        'choose another name, or set "login-shell"',
      );
  },

  claims: claimsOf,
  async run(values, context) {
    const { state, host, plan } = context;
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
    const home = values.home ?? `${values.system ? "/var/lib" : "/home"}/${user}`;
    const existing = await entryOf(files, "passwd", user);
    if (!existing) {
      const group = (await entryOf(files, "group", user)) ? `--gid=${user}` : "--user-group";
      const defaults = values.system
        ? ["--system", "--shell=/usr/sbin/nologin", `--home-dir=${home}`]
        : ["--shell=/bin/bash", ...(values.home ? [`--home-dir=${home}`] : [])];
      const hadHome = await files.exists(home);
      await root.run([
        "useradd",
        home === "/nonexistent" ? "--no-create-home" : "--create-home",
        group,
        ...defaults,
        ...settings,
        user,
      ]);
      if (hadHome && !SHARED.test(home)) await adoptHome(root, user);
    }
    for (const group of groups) {
      // A package's "addgroup --system" fails if the group is there with an ordinary number.
      const isUsers = plan.all("account").some(({ name }) => name === group);
      await root.run(["groupadd", "--force", ...(isUsers ? [] : ["--system"]), group]);
    }
    const changes = [
      ...(existing ? settings : []),
      ...(existing && values.home && existing[5] !== home
        ? await newHome(files, existing, home)
        : []),
      ...(groups.length > 0 ? ["--append", `--groups=${groups.join(",")}`] : []),
    ];
    if (changes.length > 0) await root.run(["usermod", ...changes, user]);
    if (hash) await root.run(["chpasswd", "--encrypted"], { input: `${user}:${hash}\n` });
    if (values["empty-password"]) await root.run(["passwd", "--delete", user]);

    if (keys.length > 0) await authorize(files, user, keys);
    if (values.sudo) await allowSudo(files, user);
    if (hash?.startsWith("$") && !(await isUsableHash(root, hash)))
      host.warn(
        `no password can match the hash of "${user}": it is cut short, or of a kind that the image does not know`,
        "make one with: openssl passwd -6",
      );
    finishLater(values, context);
  },
  skipped(values, context) {
    if (isInTarball(context)) finishLater(values, context);
  },
});

/** usermod's options for another home. The old one comes along only if it was the user's own. */
async function newHome(
  files: ImageFiles,
  [, , uid, gid, , old = ""]: readonly string[],
  home: string,
): Promise<string[]> {
  const owner = (await files.stat(old))?.uid;
  if (!SHARED.test(old) && owner === Number(uid)) return [`--home=${home}`, "--move-home"];
  if (home !== "/nonexistent" && !(await files.exists(home)))
    await files.mkdir(home, { uid: Number(uid), gid: Number(gid), mode: 0o700 });
  return [`--home=${home}`];
}

interface Choices {
  readonly user: string;
  readonly tag?: string;
  readonly sudo: boolean;
  readonly "password-hash"?: string;
  readonly "empty-password": boolean;
  readonly "ssh-keys": readonly string[];
  readonly "login-shell"?: string;
}

function accessOf(values: Choices): Access {
  return {
    password: values["empty-password"] || (values["password-hash"]?.startsWith("$") ?? false),
    keys: values["ssh-keys"].length > 0,
    choseShell: values["login-shell"] !== undefined,
  };
}

/** Later steps may set a password, install the shell or a server, or spoil the home. */
function finishLater(values: Choices, { state, host, during }: Context): void {
  const { user } = values;
  const root = state.root(values.tag);
  const { files } = root;
  if (values.sudo) during("changes", () => renewSudo(files, user));
  during("checks", async () => {
    for (const { message, hint } of await barriersFor(files, user, accessOf(values)))
      host.warn(message, hint);
    const whole = values["ssh-keys"].filter((line) => !damagedKey(line));
    for (const number of await unreadableKeys(root, whole))
      host.warn(
        `the image's OpenSSH does not accept key ${number} of "${user}"`,
        "check its options; it may also be too short, or of a type that is too old",
      );
  });
}
