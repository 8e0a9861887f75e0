import { CommandError } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import type { ImageFiles } from "../../files/files.js";

const DPKG_SETTINGS = "/etc/dpkg/dpkg.cfg.d";

/** Puts the cause that apt printed into the message. */
export function explainApt(error: unknown, updateFailure?: string): unknown {
  if (!(error instanceof CommandError)) return error;
  const { output } = error;
  const lapse = explainLapse(output);
  if (lapse) return lapse;
  const matches = (pattern: RegExp): string[] =>
    output.flatMap((line) => pattern.exec(line)?.[1] ?? []);
  const unknown = matches(
    /^E: (?:Unable to locate package|Package) '?([^\s']+)'?(?: has no installation candidate)?$/,
  );
  const [unsigned] = matches(/(NO_PUBKEY \w+|Missing key \w+)/);
  const [unreachable = updateFailure] = matches(/^E: F(ailed to fetch .*)/).map(
    (rest) => `f${rest}`,
  );
  if (unreachable) {
    return new BuildError(`cannot download from the mirror: ${unreachable}`, {
      output,
      hint: "check the mirror's address, the network and http_proxy",
    });
  }
  if (unknown.length > 0) {
    return new BuildError(`no such package: ${unknown.join(", ")}`, {
      output,
      key: "packages",
      hint: "check the name, and that the image's suite, architecture and components have it",
    });
  }
  if (unsigned) {
    return new BuildError(`the image's apt lacks the keyring for a source (${unsigned})`, {
      output,
      hint: "copy the repository's key to /etc/apt/trusted.gpg.d, or set install_keyring on the debootstrap step",
    });
  }
  return error;
}

/** The error for apt's output, if that says that a Release file or its key is out of date. */
export function explainLapse(lines: readonly string[]): BuildError | undefined {
  const output = lines.filter((line) =>
    /expired|not valid yet|EXPKEYSIG|not live|GPG error|verification failed/i.test(line),
  );
  const text = output.join("\n");
  const clock = `check this host's clock, which says ${new Date().toISOString().slice(0, 16).replace("T", " ")} UTC`;
  const [, file, state] = /Release file for (\S+) is (expired|not valid yet)/.exec(text) ?? [];
  if (state === "expired")
    return new BuildError(`${file ?? ""} has expired`, {
      output,
      hint: `for a snapshot archive, pass --apt-option Acquire::Check-Valid-Until=false; otherwise use a mirror that is up to date, and ${clock}`,
    });
  if (state) return new BuildError(`${file ?? ""} is not valid yet`, { output, hint: clock });
  if (!/EXPKEYSIG|KEYEXPIRED|Expired on \d|is not live/.test(text)) return undefined;
  const source = /(?:GPG error|verification failed): (\S+ \S+)/.exec(text)?.[1] ?? "a source";
  return new BuildError(`the key that signs ${source} has expired`, {
    output,
    hint: `get the renewed key, and ${clock}; a snapshot archive whose key is gone needs "check_signature: false", or [trusted=yes]`,
  });
}

/** Adds a hint if the output names a missing file that dpkg's settings leave out of packages. */
export async function explainExcluded(files: ImageFiles, error: unknown): Promise<unknown> {
  if (!(error instanceof CommandError)) return error;
  const { message, output } = error;
  const paths = output.join("\n").match(/\/usr\/[\w./+@-]*\w/g) ?? [];
  for (const name of await files.list(DPKG_SETTINGS)) {
    const settings = `${DPKG_SETTINGS}/${name}`;
    const starts = (await files.read(settings))?.match(/(?<=^path-exclude[= ])[^*?[\n]+/gm) ?? [];
    for (const path of paths)
      if (starts.some((start) => path.startsWith(start)) && !(await files.exists(path)))
        return new BuildError(message, {
          output,
          hint: `${settings} leaves ${path} out of the image; install the package before the step that writes those rules`,
        });
  }
  return error;
}
