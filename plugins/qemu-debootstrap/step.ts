import { defineStep, key } from "vmdb2-ts";
import {
  bootstrapKeys,
  bootstrapNeeds,
  checkBootstrap,
  install,
  resume,
} from "../_shared/bootstrap.js";

export default defineStep({
  name: "qemu-debootstrap",
  summary: "Install a Debian base system of another architecture.",
  keys: {
    "qemu-debootstrap": key.name().about("The suite, such as `trixie`."),
    target: key.mountedTag().about("The root filesystem. It need not be empty."),
    arch: key.name().about("The Debian architecture, such as `arm64`."),
    mirror: key
      .name()
      .optional()
      .about("The mirror's address. By default the host's Debian mirror."),
    variant: key.name().optional().about("A debootstrap variant, such as `minbase`."),
    ...bootstrapKeys,
  },
  effects: ({ "qemu-debootstrap": suite, target, arch }) => [
    { kind: "bootstrap", root: target, suite, architecture: arch },
  ],
  check: checkBootstrap,
  needs: (values, context) =>
    bootstrapNeeds(values["qemu-debootstrap"], values.arch, values, context),
  run(values, context) {
    const { "qemu-debootstrap": suite, arch: architecture, mirror, variant } = values;
    return install(values, { suite, architecture, mirror, variant }, context);
  },
  skipped: resume,
});
