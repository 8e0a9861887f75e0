import { defineStep, key } from "vmdb2-ts";
import { packageFor } from "../grub/platform.js";
import { installCache } from "../_shared/cache-keys.js";
import { bootstrapNeeds, checkSignatureKeys, signatureKeys } from "../_shared/signature.js";
import { checkUpdates, resume, updateKeys } from "../_shared/updates.js";
import { announceInstalls } from "../_shared/later.js";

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
    components: key.list(key.name()).default(["main"]).about("The archive's components."),
    ...updateKeys,
    ...signatureKeys,
    cache: installCache,
  },
  check(values, checker) {
    checkUpdates(values, checker);
    checkSignatureKeys(values, checker);
  },
  needs: (values, context) =>
    bootstrapNeeds(values["qemu-debootstrap"], values.arch, values, context),
  async run(
    { "qemu-debootstrap": suite, target, arch, updates, security_mirror, ...options },
    { state, steps },
  ) {
    const root = state.root(target);
    const announce = (): void =>
      announceInstalls(root, target, steps, (firmware) => packageFor(firmware, arch));
    if (!updates) announce();
    await root.bootstrap({
      suite,
      architecture: arch,
      checkSignature: options.check_signature,
      ...options,
    });
    if (updates) {
      announce();
      await root.addUpdates({ securityMirror: security_mirror, cache: options.cache });
    }
    await root.apt.update();
  },
  skipped: resume,
});
