import { which } from "../process/environment.js";
import type { Runner } from "../process/runner.js";

/**
 * The Debian mirror in the host's apt sources, if there is one. If apt has no Release file that
 * identifies it, each address that ends in /debian is tried, and `isDebian` must confirm it.
 */
export async function hostMirror(
  runner: Runner,
  isDebian: (mirror: string, suite: string) => Promise<boolean> = () => Promise.resolve(true),
): Promise<string | undefined> {
  if (!which("apt-get")) return undefined;
  const list = async (...filter: string[]): Promise<{ mirror: string; suite: string }[]> => {
    const command = ["apt-get", "indextargets", "--format", "$(REPO_URI) $(RELEASE)", ...filter];
    const lines = new Set((await runner.read(command, { mayFail: true })).split("\n"));
    return [...lines].flatMap((line) => {
      const [, mirror, suite = ""] = /^(https?:\S+?)\/? (.*)$/.exec(line) ?? [];
      return mirror ? { mirror, suite } : [];
    });
  };
  const [labelled] = await list("Origin: Debian", "Label: Debian");
  if (labelled) return labelled.mirror;
  for (const { mirror, suite } of await list("--no-release-info", "Component: main"))
    if (mirror.endsWith("/debian") && (await isDebian(mirror, suite))) return mirror;
  return undefined;
}

/**
 * The mirror from which the host gets a distribution such as "ubuntu". Ubuntu keeps most
 * architectures on other mirrors, so it must be one from which the host gets this architecture.
 */
export async function hostMirrorOf(
  runner: Runner,
  distribution: string,
  architecture: string,
): Promise<string | undefined> {
  if (!which("apt-get")) return undefined;
  const format = ["--format", "$(ORIGIN) $(REPO_URI) $(RELEASE)"];
  const command = ["apt-get", "indextargets", ...format, `Architecture: ${architecture}`];
  const sources = await runner.read(command, { mayFail: true });
  return [...sources.matchAll(/^(\S+) (https?:\S+?)\/? [^\s-]+(?:-rolling)?$/gm)].find(
    ([, origin]) => origin?.toLowerCase() === distribution,
  )?.[2];
}

/** The addresses in the host's apt sources that serve a security suite. */
export async function hostSecurityMirrors(runner: Runner): Promise<string[]> {
  if (!which("apt-get")) return [];
  const command = [
    "apt-get",
    "indextargets",
    "--no-release-info",
    "--format",
    "$(REPO_URI) $(RELEASE)",
  ];
  const sources = await runner.read(command, { mayFail: true });
  return [...new Set(sources.match(/^https?:\S+?(?=\/? \S+(-security|\/updates)$)/gm))];
}

/** The proxy that the host's apt uses, as environment variables, unless the caller has set one. */
export async function hostProxy(runner: Runner): Promise<Record<string, string>> {
  if (process.env.http_proxy !== undefined || !which("apt-config")) return {};
  const proxy = await runner.read(
    ["apt-config", "dump", "--format", "%v%n", "Acquire::http::Proxy"],
    { mayFail: true },
  );
  const [first = ""] = proxy.split("\n");
  return first.startsWith("http") ? { http_proxy: first } : {};
}
