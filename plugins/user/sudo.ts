import type { ImageFiles } from "vmdb2-ts";
import { entryOf } from "../_shared/system.js";

/** Lets a user run anything: with their password if they have one, and otherwise unasked. */
export async function allowSudo(files: ImageFiles, user: string): Promise<void> {
  const hasPassword = /^[^!*]/.test((await entryOf(files, "shadow", user))?.[1] ?? "");
  await files.write(pathOf(user), ruleOf(user, hasPassword), { mode: 0o440 });
}

/** Fits the rule to the password that the user has now, unless the spec has replaced or removed it. */
export async function renewSudo(files: ImageFiles, user: string): Promise<void> {
  const rule = await files.read(pathOf(user));
  if (rule === ruleOf(user, true) || rule === ruleOf(user, false)) await allowSudo(files, user);
}

/** sudo skips a file with a dot in its name. */
function pathOf(user: string): string {
  return `/etc/sudoers.d/${user.replaceAll(".", "%")}`;
}

function ruleOf(user: string, hasPassword: boolean): string {
  return `"${user}" ALL=(ALL:ALL) ${hasPassword ? "" : "NOPASSWD: "}ALL\n`;
}
