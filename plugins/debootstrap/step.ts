import { basename } from "node:path";
import { defineStep, hostArchitecture, key } from "vmdb2-ts";
import { packageFor } from "../grub/platform.js";
import { installCache } from "../_shared/cache-keys.js";
import { bootstrapNeeds, checkSignatureKeys, signatureKeys } from "../_shared/signature.js";
import { checkUpdates, resume, updateKeys } from "../_shared/updates.js";
import { announceInstalls } from "../_shared/later.js";

export default defineStep({
  name: "debootstrap",
  summary: "Install a Debian base system.",
  keys: {
    debootstrap: key.name().about("The suite, such as `trixie`."),
    target: key.mountedTag().about("The root filesystem."),
    mirror: key
      .name()
      .optional()
      .about(
        "The mirror's address. By default the host's Debian mirror, else the bootstrap tool's own.",
      ),
    arch: key.name().optional().about("The Debian architecture. By default the host's."),
    variant: key.name().optional().about("A debootstrap variant, such as `minbase` or `buildd`."),
    components: key.list(key.name()).default(["main"]).about("The archive's components."),
    ...updateKeys,
    include: key.list(key.name()).default([]).about("More packages to install."),
    exclude: key
      .list(key.name())
      .default([])
      .about("Packages to leave out, unless others depend on them."),
    ...signatureKeys,
    install_keyring: key
      .boolean()
      .default(false)
      .about("Make the image's apt trust `keyring` too."),
    tls_ca_certs: key
      .list(key.hostFile())
      .default([])
      .about("CA certificates (`.crt`) for the image to trust."),
    require_empty_target: key
      .boolean()
      .default(true)
      .about("Refuse a target that already holds files."),
    cache: installCache,
  },
  check({ install_keyring, keyring, include, ...values }, checker) {
    checkUpdates(values, checker);
    checkSignatureKeys(values, checker);
    for (const item of include.filter((name) => /^\.{0,2}\/|\.deb$/.test(name)))
      checker.warn(
        "include",
        `"include" takes the names of packages, and ${item} is a file`,
        'list it under "debs" in an apt step',
      );
    if (install_keyring && keyring === undefined)
      checker.warn("install_keyring", '"install_keyring" does nothing without "keyring"');
  },
  needs: (values, context) =>
    bootstrapNeeds(values.debootstrap, values.arch ?? hostArchitecture(), values, context),

  async run(values, { state, steps }) {
    const { mirror, variant, components, keyring, tls_ca_certs: certificates } = values;
    const root = state.root(values.target);
    const architecture = values.arch ?? hostArchitecture();
    const announce = (): void =>
      announceInstalls(root, values.target, steps, (firmware) =>
        packageFor(firmware, architecture),
      );
    // Updates change which files the later steps will need.
    if (!values.updates) announce();
    await root.bootstrap({
      suite: values.debootstrap,
      architecture,
      include: [...values.include, ...(certificates.length > 0 ? ["ca-certificates"] : [])],
      exclude: values.exclude,
      requireEmpty: values.require_empty_target,
      checkSignature: values.check_signature,
      cache: values.cache,
      mirror,
      variant,
      components,
      keyring,
    });
    if (values.install_keyring && keyring !== undefined) {
      // apt ignores a keyring with any other ending.
      const name = basename(keyring).replace(/(?<!\.gpg|\.asc)$/, ".gpg");
      await root.files.copyIn(keyring, `/etc/apt/trusted.gpg.d/${name}`);
    }
    for (const file of certificates) {
      await root.files.copyIn(
        file,
        `/usr/local/share/ca-certificates/${basename(file, ".crt")}.crt`,
      );
    }
    if (certificates.length > 0) await root.run(["update-ca-certificates"]);
    if (values.updates) {
      announce();
      await root.addUpdates({ securityMirror: values.security_mirror, cache: values.cache });
    }
    await root.apt.update();
  },

  skipped: resume,
});
