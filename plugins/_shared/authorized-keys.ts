import type { Root } from "vmdb2-ts";

const EACH_LINE =
  'n=0; while read -r line; do n=$((n + 1)); printf "%s\\n" "$line" | ssh-keygen -lf - >/dev/null 2>&1 || echo $n; done';

/** The numbers of the lines of authorized_keys in which the image's own OpenSSH finds no key. */
export async function unreadableKeys(root: Root, lines: readonly string[]): Promise<number[]> {
  if (lines.length === 0 || !(await root.files.exists("/usr/bin/ssh-keygen"))) return [];
  const input = lines.map((line) => `${line}\n`).join("");
  const { stdout } = await root.run(["sh", "-c", EACH_LINE], {
    input,
    capture: true,
    label: "ssh-keygen",
  });
  return (stdout.match(/\d+/g) ?? [])
    .map(Number)
    .filter((number) => !/^\s*(#|$)/.test(lines[number - 1] ?? ""));
}
