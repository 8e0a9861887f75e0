import { accessSync, constants, statSync } from "node:fs";
import { join } from "node:path";
import { usageError } from "../../report/errors.js";

export const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** Environment variables by name. A value of `undefined` removes the variable. */
export type Environment = Readonly<Record<string, string | undefined>>;

/**
 * The environment for commands: the caller's, without the locale and the other variables that would
 * make the image depend on who built it.
 */
export function commandEnvironment(caller: Environment = process.env): Environment {
  const kept = Object.entries(caller).filter(
    ([name]) => !/^(LC_|LANG|NODE_CHANNEL_|POSIXLY_CORRECT$|TAR_OPTIONS$)/.test(name),
  );
  return {
    ...Object.fromEntries(kept),
    PATH: caller.PATH ? `${caller.PATH}:${SYSTEM_PATH}` : SYSTEM_PATH,
    LANG: "C.UTF-8",
    LC_ALL: "C.UTF-8",
  };
}

/** The full path of a command, looking in the sbin directories too. */
export function which(command: string): string | undefined {
  const directories = (commandEnvironment().PATH ?? "").split(":").filter(Boolean);
  return directories.map((directory) => join(directory, command)).find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** SOURCE_DATE_EPOCH, if it is set. */
export function sourceDateEpoch(): number | undefined {
  const { SOURCE_DATE_EPOCH: text } = process.env;
  if (!text) return undefined;
  if (/^\d{1,10}$/.test(text) && Number(text) < 2 ** 31) return Number(text);
  throw usageError(`SOURCE_DATE_EPOCH must be a number of seconds since 1970, not "${text}"`);
}
