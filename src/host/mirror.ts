import { which } from "./environment.js";
import type { Runner } from "./runner.js";

/** The Debian mirror in the host's apt sources, if it has one. */
export async function hostMirror(runner: Runner): Promise<string | undefined> {
  if (!which("apt-get")) return undefined;
  const list = async (...filter: string[]): Promise<string[]> => {
    const command = ["apt-get", "indextargets", "--format", "$(REPO_URI)", ...filter];
    const uris = (await runner.read(command, { mayFail: true })).split("\n");
    return uris.filter((uri) => /^https?:/.test(uri)).map((uri) => uri.replace(/\/$/, ""));
  };
  const [labelled] = await list("Origin: Debian", "Label: Debian");
  if (labelled) return labelled;
  // Before the first apt-get update, there is only the address to go by.
  return (await list("--no-release-info", "Component: main")).find((uri) =>
    /^https?:\/\/[^/]+\/debian$/.test(uri),
  );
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
