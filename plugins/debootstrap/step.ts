import { defineStep, hostArchitecture, key } from "vmdb2-ts";
import {
  bootstrapKeys,
  bootstrapNeeds,
  checkBootstrap,
  install,
  resume,
} from "../_shared/bootstrap.js";
import { trustCertificates, trustKeyring } from "./trust.js";
import { installedClaim } from "../_shared/package-claims.js";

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
    include: key.list(key.name()).default([]).about("More packages to install."),
    exclude: key
      .list(key.name())
      .default([])
      .about("Packages to leave out, unless others depend on them."),
    ...bootstrapKeys,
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
  },
  effects: ({ debootstrap: suite, target, arch = hostArchitecture() }) => [
    { kind: "bootstrap", root: target, suite, architecture: arch },
  ],
  check(values, checker) {
    const { install_keyring, keyring, include } = values;
    checkBootstrap(values, checker);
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

  claims: ({ include, exclude }, { after }) =>
    installedClaim(
      include.flatMap((item) => item.split(/[,\s]+/)).filter((name) => !exclude.includes(name)),
      after,
    ),
  run(values, context) {
    const { mirror, variant, exclude, keyring, tls_ca_certs: certificates } = values;
    const root = context.state.root(values.target);
    const options = {
      suite: values.debootstrap,
      architecture: values.arch ?? hostArchitecture(),
      include: [...values.include, ...(certificates.length > 0 ? ["ca-certificates"] : [])],
      requireEmpty: values.require_empty_target,
    };
    return install(values, { ...options, mirror, variant, exclude }, context, async () => {
      if (values.install_keyring && keyring !== undefined)
        await trustKeyring(context.host, root, keyring);
      for (const file of certificates) await trustCertificates(context.host, root, file);
      if (certificates.length > 0) await root.run(["update-ca-certificates"]);
    });
  },

  skipped: resume,
});
