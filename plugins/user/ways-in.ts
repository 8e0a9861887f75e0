import type { ImageFiles, Obstacle, Root } from "vmdb2-ts";
import { anyExists, entryOf, initOf } from "../_shared/system.js";
import { accountOf } from "./home.js";

/** The accounts that every Debian system has, and that nobody can log in to. */
export const SERVICE_ACCOUNTS =
  "daemon bin sys games man lp mail news uucp proxy www-data backup list irc nobody".split(" ");
const SSH_SERVERS = ["/usr/sbin/sshd", "/usr/sbin/dropbear", "/usr/sbin/tinysshd"];

/** What a step has given a user. */
export interface Access {
  readonly password: boolean;
  readonly keys: boolean;
  /** A shell such as nologin may be meant, for an account that only forwards ports. */
  readonly choseShell: boolean;
}

/** What would keep a user of the finished system from logging in. A user who was removed has none. */
export async function barriersFor(
  files: ImageFiles,
  user: string,
  access: Access,
): Promise<Obstacle[]> {
  const account = await accountOf(files, user);
  if (!account) return [];
  const { shell, home, uid } = account;
  const found: Obstacle[] = [];
  const add = (how: string, cause: string, hint: string): number =>
    found.push({ message: `"${user}" cannot log in${how}: ${cause}`, hint });
  const mayLogIn = access.password || access.keys;

  if (!(await files.exists(shell)))
    add("", `the image lacks the shell ${shell}`, "install its package");
  else if (mayLogIn && !access.choseShell && /\/(nologin|false)$/.test(shell))
    add(
      "",
      `the account was there already, and its shell is ${shell}`,
      'choose another name, or set "login-shell"',
    );
  const homeStats = await files.stat(home);
  const isOpen = homeStats && (homeStats.uid === uid || (homeStats.mode & 0o011) !== 0);
  if (mayLogIn && !access.choseShell && found.length === 0 && !isOpen)
    add(
      " at home",
      `${home} is missing, or closed to them`,
      "look for a later step that removes it, changes its owner or mounts over it",
    );
  if (access.keys) {
    const fault = await keyFileFault(files, home, uid);
    if (fault)
      add(
        " by SSH",
        fault,
        "look for a step that changes it; sshd wants it to be the user's or root's alone",
      );
  }

  // A system without an init is no machine, and is entered in some other way.
  if (!(await initOf(files))) return found;
  const hasServer = await anyExists(files, SSH_SERVERS);
  if (access.keys && !hasServer)
    add(" by SSH", "the image has no SSH server", "install openssh-server");
  const isEmpty = (await entryOf(files, "shadow", user))?.[1] === "";
  // sshd takes neither an empty password nor any of root's.
  const worksBySsh = hasServer && !isEmpty && uid !== 0;
  if (access.password && !worksBySsh && !(await files.exists("/bin/login")))
    add(" on the console", "the image has no /bin/login", "install the package login");
  return found;
}

/** Why sshd would not use a user's authorized_keys. Debian's lets the user's own group write. */
async function keyFileFault(
  files: ImageFiles,
  home: string,
  uid: number,
): Promise<string | undefined> {
  for (const path of [home, `${home}/.ssh`, `${home}/.ssh/authorized_keys`]) {
    const stats = await files.stat(path);
    if (!stats) return `${path} is missing`;
    if (stats.uid !== uid && stats.uid !== 0) return `${path} belongs to another user`;
    if (stats.mode & 0o002) return `anyone may write to ${path}`;
    if (stats.uid !== uid && !(stats.mode & (stats.isDirectory() ? 0o011 : 0o044)))
      return `${path} is closed to them`;
  }
  return undefined;
}

/** Asks the image's own crypt(3), which gives a hash of the same length and settings for any password. */
export async function isUsableHash(root: Root, hash: string): Promise<boolean> {
  if (!(await root.files.exists("/usr/bin/perl"))) return true;
  const test = '$_ = <STDIN>; exit(length(crypt("", $_)) == length() ? 0 : 3)';
  return (await root.run(["perl", "-e", test], { input: hash, mayFail: true })).status !== 3;
}
