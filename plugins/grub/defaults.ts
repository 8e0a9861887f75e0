import type { Root } from "vmdb2-ts";
import type { Platform } from "./platform.js";
import { serialParameters } from "../_shared/loader.js";

const PATH = "/etc/default/grub";

interface Choices {
  readonly parameters: readonly string[];
  /** The mount options that the root needs from the start. */
  readonly rootFlags: readonly string[];
  readonly serial: boolean;
  readonly quiet: boolean;
  readonly timeout: number;
}

/** Edits /etc/default/grub in place, which is where later scripts look for these settings. */
export async function writeDefaults(
  root: Root,
  { architecture, target }: Platform,
  choices: Choices,
): Promise<void> {
  const { serial, quiet } = choices;
  const parameters = [
    ...choices.parameters,
    ...(serial ? serialParameters(architecture) : []),
    ...(quiet
      ? ["quiet", "systemd.show_status=false", "rd.systemd.show_status=false"]
      : ["systemd.show_status=true"]),
  ];
  const settings = {
    GRUB_TIMEOUT: String(choices.timeout),
    GRUB_CMDLINE_LINUX_DEFAULT: doubleQuote(parameters.join(" ")),
    GRUB_ENABLE_CRYPTODISK: "y",
    GRUB_DISABLE_OS_PROBER: "true",
    // Only on a PC does GRUB drive the port. Elsewhere the firmware's own console is that port.
    ...(serial &&
      /^(i386|x86_64)-/.test(target) && {
        GRUB_TERMINAL: "serial",
        GRUB_SERIAL_COMMAND: '"serial --speed=115200 --unit=0 --word=8 --parity=no --stop=1"',
      }),
  };

  let text = ((await root.files.read(PATH)) ?? "").replace(/[^\n]$/, "$&\n");
  for (const [name, value] of Object.entries(settings)) {
    const existing = new RegExp(`^${name}=.*$`, "gm");
    text = existing.test(text)
      ? text.replace(existing, () => `${name}=${value}`)
      : `${text}${name}=${value}\n`;
  }
  await root.files.write(PATH, text);
  // The recovery entries need these too, and scripts often set this variable in the main file.
  if (choices.rootFlags.length > 0)
    await root.files.write(
      `${PATH}.d/rootflags.cfg`,
      `GRUB_CMDLINE_LINUX=${doubleQuote(`rootflags=${choices.rootFlags.join(",")}`)}" $GRUB_CMDLINE_LINUX"\n`,
    );
}

/** Quotes text as one line of a shell script. */
function doubleQuote(text: string): string {
  const oneLine = text.replace(/\s/g, " ");
  return `"${oneLine.replace(/["$`\\]/g, "\\$&")}"`;
}
