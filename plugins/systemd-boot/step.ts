import { existsSync } from "node:fs";
import { BuildError, defineStep, isReadOnly, key, tool, type ImageFiles } from "vmdb2-ts";
import { editFstab } from "../_shared/fstab.js";
import { checkLoader, ESP_PLACES } from "./check.js";
import { COMMAND_LINE, parametersOf, withRoot } from "./command-line.js";
import { writeEntries } from "./entries.js";
import { installLoader, installPackages } from "./install.js";
import { efiNameOf } from "./platform.js";
import { keepSigned, signPrograms } from "./sign.js";
import { keyFault, type SigningKey } from "../_shared/signing-key.js";
import { kernelParams, loaderClaim, mountEsp, serialParameters } from "../_shared/loader.js";

export default defineStep({
  name: "systemd-boot",
  summary: "Install the systemd-boot loader, with plain entries or unified kernel images.",
  keys: {
    "systemd-boot": key.mountedTag().about("The root filesystem."),
    efi: key.tag().about("The EFI system partition."),
    console: key
      .choice("serial")
      .optional()
      .about("`serial` puts the kernel's console, and a login, on the serial port."),
    quiet: key.boolean().default(false).about("Boot without messages."),
    timeout: key.integer({ min: -1 }).default(0).about("Seconds to show the menu. -1 waits."),
    "kernel-params": kernelParams,
    uki: key
      .boolean()
      .default(false)
      .about("Join each kernel, its initramfs and its command line into one file."),
    "sign-key": key
      .hostFile()
      .optional()
      .about("The private key that signs the loader and the UKIs."),
    "sign-cert": key.hostFile().optional().about("That key's certificate."),
  },
  effects: ({ "systemd-boot": root, efi, uki, "sign-cert": certificate }) => [
    {
      kind: "loader",
      root,
      name: "systemd-boot",
      volume: efi,
      takesEdits: true,
      firmware: "uefi",
      ...(uki && { uki: { certificate } }),
    },
  ],
  check(values, checker) {
    const signing = signingKeyOf(values);
    const given = values["sign-key"] === undefined ? "sign-cert" : "sign-key";
    if (!signing && values[given] !== undefined)
      checker.error(given, '"sign-key" and "sign-cert" go together');
    if (signing && !values.uki)
      checker.error(
        given,
        'signing needs "uki: true"',
        "only in a UKI does a signature cover the initramfs and the command line",
      );
    // The preflight reports a missing file, unless a script may yet make it.
    const fault =
      signing &&
      [signing.key, signing.certificate].every((path) => existsSync(path)) &&
      keyFault(signing, { forUefi: true });
    if (fault)
      checker.error(fault.key === "sign-cert" ? fault.key : given, fault.message, fault.hint);
  },
  checkPlan: (values, checker) => checkLoader({ ...values, tag: values["systemd-boot"] }, checker),
  needs: (values) => [
    tool("parted"),
    ...(signingKeyOf(values) ? ["sbsign", "sbverify"].map((name) => tool(name, "sbsigntool")) : []),
  ],

  claims: (values) => [
    loaderClaim("systemd-boot", values["kernel-params"], ["/etc/kernel/cmdline", "loader/entries"]),
  ],
  async run(values, { state, host, during, shortCuts }) {
    const { "systemd-boot": tag, uki } = values;
    const signing = signingKeyOf(values);
    const fault = signing && keyFault(signing, { forUefi: true });
    if (fault) throw fault;
    const [root, mount] = [state.root(tag), state.mountOf(tag)];
    if (!mount || mount.root) throw new BuildError(`"${tag}" is not the root of a system`);
    const { files } = root;
    const architecture = await root.architecture();
    const efiName = efiNameOf(architecture);
    const parameters = parametersOf(mount, {
      parameters: values["kernel-params"],
      serial: values.console ? serialParameters(architecture) : [],
      quiet: values.quiet,
    });
    // The root's UUID and the ESP come after the packages, since they would keep those out of the cache.
    await writeCommandLine(files, parameters);
    await installPackages(root, uki);

    const espMount = await mountEsp(state, values.efi, tag);
    if (espMount.root !== mount || !ESP_PLACES.includes(espMount.path))
      throw new BuildError(
        `"${values.efi}" must be mounted in "${tag}", at one of ${ESP_PLACES.join(", ")}`,
        { key: "efi" },
      );
    const esp = espMount.path;
    await installLoader(root, { ...values, esp });
    await writeCommandLine(files, await withRoot(mount, parameters));
    if (signing && !isReadOnly(mount.type)) await keepSigned(root, efiName);

    root.atEnd(async () => {
      // A new kernel reaches the ESP only if that is mounted.
      const { uuid } = await espMount.volume.filesystem();
      await editFstab(
        files,
        esp,
        (line) => line ?? [`UUID=${uuid}`, esp, "vfat", "umask=0077", "0", "2"],
      );
    });
    during("loaders", async () => {
      const edited = root.commandLine.take(await readCommandLine(files));
      if (edited) await writeCommandLine(files, edited);
      const entries = await writeEntries(root, esp, { uki, shortCuts });
      if (signing) await signPrograms(host, files, signing, { esp, efiName, ukis: entries });
      // Every copy of the image would share this seed. The booted system makes its own.
      await files.remove(`${esp}/loader/random-seed`);
    });
  },
});

function signingKeyOf(values: {
  "sign-key"?: string;
  "sign-cert"?: string;
}): SigningKey | undefined {
  const { "sign-key": key, "sign-cert": certificate } = values;
  return key !== undefined && certificate !== undefined ? { key, certificate } : undefined;
}

async function readCommandLine(files: ImageFiles): Promise<string[]> {
  return (await files.read(COMMAND_LINE))?.replace(/^\s*#.*/gm, "").match(/\S+/g) ?? [];
}

function writeCommandLine(files: ImageFiles, parameters: readonly string[]): Promise<void> {
  return files.write(COMMAND_LINE, `${parameters.join(" ")}\n`);
}
