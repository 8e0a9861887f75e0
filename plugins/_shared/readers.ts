import { Slot, type Context, type Root } from "vmdb2-ts";
import { unreadableKeys } from "./authorized-keys.js";
import { headOf } from "./host-files.js";

/** Programs of the system read the text files here. Anything elsewhere may be data, in whatever encoding. */
const SETTINGS =
  /^\/etc\/(?!samba\/|skel\/)|^\/(usr\/(local\/)?)?lib\/(systemd|udev|\w+\.d)\/|^\/usr\/local\/share\/ca-certificates\/|^\/var\/(lib\/cloud|spool\/cron)\/|\/\.ssh\/|^\/boot\/.*\.(txt|conf|cfg|cmd)$|\/(user-data|network-config)$/;
/** systemd takes CRLF and a byte order mark in its own files. */
const SYSTEMD =
  /\/systemd\/.*\.(service|socket|timer|path|target|(auto)?mount|swap|network|netdev|link|conf)$/;
const UNIT = /\/systemd\/system\/[^/@]+\.(service|socket|timer|path|target|(auto)?mount|swap)$/;
/** cron ignores a whole file whose last line has no end. */
const CRONTAB = /^\/etc\/(crontab$|cron\.d\/)|\/crontabs\//;
const PEM = /^\/usr\/local\/share\/ca-certificates\/.*\.crt$/;
const LONGEST = 256 * 1024;

/** For each kind of file, a command of the image that names its faulty lines by its path. */
const READERS: readonly (readonly [RegExp, ...string[]])[] = [
  [UNIT, "/usr/bin/systemd-analyze", "verify", "--man=no"],
  [/^\/etc\/sudoers(\.d\/|$)/, "/usr/sbin/visudo", "--check", "--file"],
  [/^\/etc\/ssh\/sshd_config(\.d\/.*\.conf)?$/, "/usr/sbin/sshd", "-t", "-f"],
  [/^\/etc\/apt\/apt\.conf(\.d\/|$)/, "/usr/bin/apt-config", "shell", "--config-file"],
];

const WATCHED = new Slot(() => new Set<string>());

/**
 * Has a file that the spec puts into the image looked at once the system is finished, since a later
 * script may mend it, or install its reader. The bytes stay the spec's own, so a fault is a warning.
 */
export function watchFile({ state, host, during }: Context, path: string): void {
  if (state.get(WATCHED).has(path)) return;
  state.get(WATCHED).add(path);
  const root = state.root();
  during("checks", async () => {
    // A host without the emulator may still copy files into a foreign system.
    const fault = await faultOf(root, path).catch(() => host.signal.throwIfAborted());
    if (fault) host.warn(...fault);
  });
}

async function faultOf(
  root: Root,
  path: string,
): Promise<[message: string, hint?: string] | undefined> {
  const stats = await root.files.stat(path);
  const isProgram = ((stats?.mode ?? 0) & 0o111) !== 0;
  if (!stats || (!isProgram && !SETTINGS.test(path))) return undefined;
  const text = headOf(await root.files.resolve(path), LONGEST)?.toString("latin1") ?? "";
  const isScript = isProgram && /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff\0)?#\0?!/.test(text);
  if (!isScript && !SETTINGS.test(path)) return undefined;
  const resave = "save it as UTF-8 without a byte order mark, and with LF line ends";
  if (/^(\xff\xfe|\xfe\xff|([\t-~]\0){4}|(\0[\t-~]){4})/.test(text))
    return [`${path} is in UTF-16, which its reader does not take`, resave];
  if (PEM.test(path) && !/^-----BEGIN .*-----\r?$/m.test(text))
    return [`${path} holds no certificate in PEM format, or its lines were joined`];
  if (text.includes("\0")) return undefined;
  if (!SYSTEMD.test(path) && text.startsWith("\xef\xbb\xbf"))
    return [`${path} starts with a byte order mark, which its reader may take for text`, resave];
  if (!SYSTEMD.test(path) && !/-----BEGIN (CERT|PGP)/.test(text) && /^.*\r(\n|$)/.test(text))
    return [`${path} has CRLF line ends, whose CR its reader may take for text`, resave];
  if (CRONTAB.test(path) && /[^\n]$/.test(text))
    return [
      `${path} does not end in a newline, so cron ignores it`,
      'in a spec, write "contents: |+", and leave an empty line after the text',
    ];
  const complaint = await askReader(root, path, text.replace(/^\xef\xbb\xbf/, ""));
  return complaint === undefined
    ? undefined
    : [complaint, "look for a line that was wrapped when it was pasted"];
}

async function askReader(root: Root, path: string, text: string): Promise<string | undefined> {
  const lines = text.split(/\r?\n/);
  if (/\/authorized_keys2?$/.test(path)) {
    const [number] = await unreadableKeys(root, lines);
    return number === undefined
      ? undefined
      : `${path}:${number}: the image's OpenSSH finds no key here`;
  }
  const [, ...command] = READERS.find(([pattern]) => pattern.test(path)) ?? [];
  if (command[0] !== undefined && (await root.files.exists(command[0]))) {
    const { output } = await root.run([...command, path], { mayFail: true });
    return output.find((line) => /^:? ?(line )?\d/.test(line.split(path)[1] ?? ""));
  }
  const isStray = (line: string, at: number): boolean =>
    !/^\s*([#;[]|$)|=/.test(line) && !lines[at - 1]?.endsWith("\\");
  const stray = SYSTEMD.test(path) ? lines.findIndex(isStray) : -1;
  return stray < 0 ? undefined : `${path}:${stray + 1}: systemd ignores a line without "="`;
}
