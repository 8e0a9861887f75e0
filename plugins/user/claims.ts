import type { Claim } from "vmdb2-ts";

interface Given {
  readonly user: string;
  readonly groups: readonly string[];
  readonly sudo: boolean;
  readonly uid?: number;
  readonly home?: string;
  readonly "login-shell"?: string;
  readonly "password-hash"?: string;
  readonly "empty-password": boolean;
  readonly "ssh-keys": readonly string[];
}

export function claimsOf(values: Given): Claim[] {
  const {
    user,
    groups,
    uid = "",
    home = "",
    "login-shell": shell = "",
    "password-hash": hash,
    "ssh-keys": keys,
  } = values;
  const name = user.replaceAll(".", "\\.");
  const edits = new RegExp(
    `\\b(usermod|userdel|deluser|g?passwd|chage|chsh)\\b.*\\b${name}\\b|\\b${name}:.*chpasswd|chpasswd[^]*\\b${name}:|\\buser:\\s`,
  );
  const claim = (title: string, probe: string[], subject: string, ...signs: string[]): Claim => ({
    title: `"${user}" ${title}`,
    probe: probe.toSpliced(1, 0, user),
    functions: new URL("claims.sh", import.meta.url),
    changedBy: [edits, `${subject} of ${user}`, ...signs],
  });
  const setting = (subject: string, title: string, probe: string[]): Claim => ({
    ...claim(title, probe, subject, "/etc/shadow"),
    sets: [`${subject} of ${user}`],
  });
  const inGroups = groups.length > 0 ? `, in ${groups.join(", ")}` : "";
  const account = claim(
    `has an account${inGroups}`,
    ["has_account", String(uid), home, shell, ...groups],
    "account",
  );
  const sshSigns = [
    "sshd_config",
    "/etc/ssh/sshd_config",
    "/etc/ssh/sshd_config.d",
    "authorized_keys",
    "ssh.service",
    "openssh-server",
  ];
  return [
    { ...account, sets: uid !== "" || home || shell ? [`account of ${user}`] : [] },
    ...(values["empty-password"]
      ? [setting("password", "can log in without a password", ["takes_no_password"])]
      : []),
    ...(hash
      ? [
          setting(
            "password",
            hash.startsWith("$") ? "has the given password, and can log in" : "has no password",
            ["has_hash", hash],
          ),
        ]
      : []),
    ...keys.map((line, index) =>
      claim(
        `can log in by SSH with key ${index + 1}`,
        ["takes_key", line, shell],
        "keys",
        ...sshSigns,
      ),
    ),
    ...(values.sudo
      ? [
          claim(
            "can use sudo",
            ["may_sudo"],
            "sudo",
            "sudoers",
            "/etc/sudoers",
            `/etc/sudoers.d/${user}`,
          ),
        ]
      : []),
  ];
}
