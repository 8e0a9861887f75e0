import { fieldOf } from "../../host/files/control-field.js";
import { hostSecurityMirrors } from "../../host/machine/mirror.js";
import { BuildError } from "../../report/errors.js";
import { fetchRelease, readRelease } from "../../network/release.js";
import { retrying } from "../../network/retry.js";
import { SOURCES_LIST } from "../../network/sources.js";
import type { Apt } from "../apt/apt.js";
import { baseSource, type AptSource } from "../apt/base-source.js";
import type { SystemParts } from "../parts.js";
import { describeSuite } from "../../network/suite.js";
import { hostArchitecture } from "../../host/machine/architecture.js";

/** How `Root.addUpdates` finds and installs updates. */
export interface UpdateOptions {
  /** The mirror that has the security suite. By default it is looked for. */
  readonly securityMirror?: string;
  /** `false` never uses the cache. `true` uses it even for an encrypted volume. */
  readonly cache?: boolean;
}

/** Adds the updates and security suites to a new system's sources, and upgrades it. */
export async function addUpdates(
  parts: SystemParts,
  apt: Apt,
  options: UpdateOptions,
): Promise<void> {
  const { host, files, network } = parts;
  const base = await baseSource(files);
  const release = (await fetchRelease(host, network, base.uri, base.suite)) ?? "";
  if (fieldOf(release, "Codename") === "sid") {
    host.info(
      `${base.suite} has no updates or security suite: its fixes arrive in the suite itself`,
    );
    return;
  }
  const updates = await offered(parts, { ...base, suite: `${base.suite}-updates` });
  if (!updates) host.warn(`the mirror has no suite ${base.suite}-updates, so the image lacks it`);
  const security = await findSecurity(parts, base, fieldOf(release, "Origin"), options);

  const settings = { recommends: false, cache: options.cache };
  if (security.uri.startsWith("https:") && !(await apt.isInstalled("ca-certificates")))
    await apt.install(["ca-certificates"], settings);
  const lines = [...(updates ? [updates] : []), security].map(
    ({ uri, suite, components }) => `deb ${uri} ${suite} ${components.join(" ")}`,
  );
  const earlier = ((await files.read(SOURCES_LIST)) ?? "").trimEnd().split("\n");
  const added = lines.filter((line) => !earlier.includes(line));
  await files.write(SOURCES_LIST, `${[...earlier, ...added].join("\n")}\n`);
  await apt.upgrade([], settings);
}

async function findSecurity(
  parts: SystemParts,
  base: AptSource,
  origin: string | undefined,
  { securityMirror }: UpdateOptions,
): Promise<AptSource> {
  const failures = [];
  for await (const uri of securityMirror ? [securityMirror] : likelyMirrors(parts, base)) {
    try {
      // Until Debian 10 the suite had the second name.
      for (const suite of [`${base.suite}-security`, `${base.suite}/updates`]) {
        const source = { ...base, uri: uri.replace(/\/+$/, ""), suite };
        const found = await offered(parts, source, securityMirror ? undefined : origin);
        if (found) return found;
      }
      failures.push(`${uri}: no such suite, for these components`);
    } catch (error) {
      parts.host.signal.throwIfAborted();
      if (!(error instanceof BuildError)) throw error;
      failures.push(`${uri}: ${error.message}`);
    }
  }
  throw new BuildError(`cannot find a mirror with the suite ${base.suite}-security`, {
    key: securityMirror ? "security_mirror" : "updates",
    output: failures,
    hint: parts.network.isLocked
      ? "if the spec has changed, renew the lock with --update-lock"
      : 'name one with "security_mirror"; or, if the distribution has none, leave out "updates"',
  });
}

/** Where the security suite may be. Each is worked out only if those before it lack the suite. */
async function* likelyMirrors(
  { host, network, lock }: SystemParts,
  base: AptSource,
): AsyncGenerator<string> {
  const beside = (uri = ""): string => uri.replace(/(\/debian)(\/\d{8}T\d{6}Z)?$/, "$1-security$2");
  // Debian keeps it in an archive of its own, and its derivatives in the main one.
  const tried = new Set([beside(base.uri), base.uri]);
  yield* tried;
  // The host that wrote a lock may have had other mirrors than this one.
  const locked = lock?.build.replay?.contents.sources;
  if (locked) {
    yield* locked.map(({ uri }) => uri).filter((uri) => !tried.has(uri));
    return;
  }
  for (const address of await hostSecurityMirrors(host)) {
    const uri = await network.use(address);
    // A password that auth.conf cannot hold must not reach the image.
    if (tried.has(uri) || /\/\/[^/]*@/.test(uri)) continue;
    await network.trustAsHostDoes(uri);
    tried.add(uri);
    yield uri;
  }
  const { distribution, mirror } = describeSuite(base.suite, hostArchitecture());
  const official = distribution === "debian" && beside(mirror);
  if (official && !tried.has(official)) yield official;
}

/** The source with the components that its mirror has. Undefined if it has none, or another origin. */
async function offered(
  { host, network }: SystemParts,
  source: AptSource,
  origin?: string,
): Promise<AptSource | undefined> {
  const release = await retrying(host, () => readRelease(network, source.uri, source.suite));
  if (release === undefined || (origin && fieldOf(release, "Origin") !== origin)) return undefined;
  // Debian's security archive calls them updates/main and so on.
  const served = fieldOf(release, "Components").replaceAll("updates/", "").match(/\S+/g);
  const components = source.components.filter((name) => served?.includes(name) ?? true);
  return components.length > 0 ? { ...source, components } : undefined;
}
