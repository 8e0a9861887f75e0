import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import type { Host, ImageFiles, Root } from "vmdb2-ts";
import { initOf } from "./system.js";

const UNITS = "/etc/systemd/system";

/**
 * Installs and enables a unit of ours, and the script of the same name beside it, which goes to
 * /usr/local/sbin. A system without systemd gets an init script too. What is there already stays,
 * so a step can call this again after the last step, by when the system has its init.
 */
export async function addBootTask(
  root: Root,
  unit: URL,
  edit = (text: string) => text,
): Promise<void> {
  const { files } = root;
  const name = basename(unit.pathname, ".service");
  if (!(await files.stat(`${UNITS}/${name}.service`, false))) {
    const text = edit(await readFile(unit, "utf8"));
    await files.write(`/usr/local/sbin/${name}`, await readFile(new URL(`${name}.sh`, unit)), {
      mode: 0o755,
    });
    await files.write(`${UNITS}/${name}.service`, text);
    for (const target of /^WantedBy=(.*)/m.exec(text)?.[1]?.split(" ") ?? [])
      await files.symlink(`../${name}.service`, `${UNITS}/${target}.wants/${name}.service`);
  }
  if ((await initOf(files)) !== "sysvinit" || (await files.exists(`/etc/init.d/${name}`))) return;
  const template = await readFile(new URL("init-script.sh", import.meta.url), "utf8");
  await files.write(`/etc/init.d/${name}`, template.replaceAll("@NAME@", name), { mode: 0o755 });
  await root.run(["update-rc.d", name, "defaults"]);
}

/** Warns if the finished system has no init to start a task, or lacks a program that it runs. */
export async function checkBootTask(
  host: Host,
  files: ImageFiles,
  name: string,
  programs: readonly string[],
): Promise<void> {
  if (!(await initOf(files)))
    host.warn(
      `the image has neither systemd nor sysvinit, so nothing will run ${name}`,
      `install systemd-sysv, or have your own init run /usr/local/sbin/${name}`,
    );
  for (const program of programs)
    if (!(await files.exists(program)))
      host.warn(
        `${name} will fail at boot, since the image lacks ${program}`,
        "look for a later step that removes it",
      );
}
