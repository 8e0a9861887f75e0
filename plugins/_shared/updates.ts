import { BuildError, key, type Checker, type Context } from "vmdb2-ts";

/** The keys with which a bootstrap step asks for security updates. */
export const updateKeys = {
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
};

export function checkUpdates(
  values: { updates: boolean; security_mirror?: string },
  checker: Pick<Checker<typeof updateKeys>, "warn">,
): void {
  if (values.security_mirror !== undefined && !values.updates)
    checker.warn("security_mirror", '"security_mirror" does nothing without "updates: true"');
}

/** What a bootstrap step does when a tarball took its place. The tarball may lack recent updates. */
export async function resume(
  values: { target: string; arch?: string; updates: boolean; cache?: boolean },
  { state }: Context,
): Promise<void> {
  const root = state.root(values.target);
  await root.resume(values.arch);
  if (!values.updates) return;
  await root.apt.upgrade([], { recommends: false, cache: values.cache });
}
