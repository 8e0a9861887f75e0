import { existsSync } from "node:fs";
import {
  bootstrapTools,
  BuildError,
  key,
  type BootstrapOptions,
  type Checker,
  type Context,
  type PlanContext,
  type Tool,
  type Values,
} from "vmdb2-ts";
import { installCache } from "./cache-keys.js";

/** The keys that both bootstrap steps take. */
export const bootstrapKeys = {
  components: key.list(key.name()).default(["main"]).about("The archive's components."),
  updates: key
    .boolean()
    .default(false)
    .about("Add the updates and security suites, and install from them."),
  security_mirror: key
    .name()
    .map((address) => {
      if (/^(https?|file):[^\s#]+$/.test(address)) return address;
      throw new BuildError("must be an http, https or file address");
    })
    .optional()
    .about("The mirror of the security suite. By default it is looked for."),
  keyring: key
    .hostFile()
    .optional()
    .about("The keyring that signs the mirror. By default the host's, for the suite."),
  check_signature: key
    .boolean()
    .default(true)
    .about("`false` trusts the mirror, and the network, unchecked."),
  cache: installCache,
};

type Shared = Values<typeof bootstrapKeys> & { readonly target: string; readonly arch?: string };

export function checkBootstrap(
  values: Shared,
  checker: Pick<Checker<typeof bootstrapKeys>, "warn" | "note">,
): void {
  if (values.security_mirror !== undefined && !values.updates)
    checker.warn("security_mirror", '"security_mirror" does nothing without "updates: true"');
  if (!values.check_signature)
    checker.note("check_signature", "the mirror's signature will not be checked");
}

/** A tarball or a lock may take the mirror's place, so the keyring is then asked for only when it is used. */
export function bootstrapNeeds(
  suite: string,
  architecture: string,
  { keyring, check_signature: checkSignature }: Shared,
  { settings: { rootfsTarball, lock } }: PlanContext,
): Tool[] {
  const isReplaced = [rootfsTarball, lock].some((path) => path !== undefined && existsSync(path));
  return bootstrapTools({ architecture, keyring, checkSignature, ...(!isReplaced && { suite }) });
}

/** Installs the base system, lets `configure` add to it, and brings it up to date. */
export async function install(
  values: Shared,
  options: Omit<BootstrapOptions, "components">,
  { state, plan }: Context,
  configure?: () => Promise<void>,
): Promise<void> {
  const { components, keyring, cache, updates } = values;
  const root = state.root(values.target);
  const announce = (): void => {
    // After a new source, the present lists no longer tell which files an install will need.
    const end = plan.all("source")[0]?.step.number ?? Infinity;
    for (const { names, recommends, step } of plan.system(values.target).all("packages"))
      if (step.number < end) root.apt.expect(names, { recommends });
  };
  // Updates change which files the later steps will need.
  if (!updates) announce();
  await root.bootstrap({
    ...options,
    components,
    keyring,
    cache,
    checkSignature: values.check_signature,
  });
  await configure?.();
  if (updates) {
    announce();
    await root.addUpdates({ securityMirror: values.security_mirror, cache });
  }
  await root.apt.update();
}

/** What a bootstrap step does when a tarball took its place. The tarball may lack recent updates. */
export async function resume(values: Shared, { state }: Context): Promise<void> {
  const root = state.root(values.target);
  await root.resume(values.arch);
  if (!values.updates) return;
  await root.apt.upgrade([], { recommends: false, cache: values.cache });
}
