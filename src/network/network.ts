import { existsSync } from "node:fs";
import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Host } from "../host/host.js";
import { turns } from "../host/turns.js";
import { BuildError } from "../report/errors.js";
import {
  APT_HELPER,
  AUTO_DETECT,
  detectProxy,
  readHostSettings,
  type HostSettings,
} from "./host-settings.js";
import { formatLogins, hostOf, splitLogin, type Login } from "./logins.js";
import { fetchWithWget } from "./wget.js";

const LOOPBACK = fileURLToPath(new URL("loopback.pl", import.meta.url));

/** The server answered with an HTTP error. */
export class HttpError extends BuildError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** Settings written as NAME=VALUE, in the syntax of apt.conf, which cannot hold a quote or a newline. */
export function aptConfiguration(settings: readonly string[]): string {
  return settings.map((setting) => `${setting.replace("=", ' "')}";\n`).join("");
}

/**
 * How one build reaches servers. apt does all the fetching, on the host and in the image, with one
 * configuration: the proxies and passwords of the host's apt, and the --apt-option settings.
 */
export class Network {
  /** The passwords of the servers that the build has used. Others of the host are not handed on. */
  readonly logins: Login[] = [];
  /** Settings for single servers, such as the proxy that Proxy-Auto-Detect chose. */
  private readonly serverSettings: string[] = [];
  private readonly servers = new Set<string>();
  private readonly inTurn = turns();
  private hostSettings?: Promise<HostSettings>;
  private directory?: Promise<string>;
  private lockedText?: (address: string) => string | undefined;
  private isolation?: readonly string[];

  constructor(
    private readonly host: Host,
    /** Settings for every apt, as NAME=VALUE. */
    readonly aptOptions: readonly string[],
  ) {}

  /** Whether a lock takes the place of the repositories. */
  get isLocked(): boolean {
    return this.lockedText !== undefined;
  }

  get offline(): boolean {
    return this.isolation !== undefined;
  }

  /** From now on, `fetchText` asks a lock and no server. */
  answerFrom(lockedText: (address: string) => string | undefined): void {
    this.lockedText = lockedText;
  }

  /** From now on nothing is fetched, and `confine` cuts commands off from the network. */
  async goOffline(): Promise<void> {
    const wrapper = ["unshare", "--net", "perl", LOOPBACK];
    const { status } = await this.host.run([...wrapper, "true"], { mayFail: true });
    this.isolation = status === 0 ? wrapper : [];
    if (status !== 0)
      this.host.warn("this host forbids network namespaces, so scripts can reach the network");
  }

  /** Wraps a command that may run a script of the spec or of a package. */
  confine(command: readonly string[]): string[] {
    return [...(this.isolation ?? []), ...command];
  }

  /** The host's settings, as NAME=VALUE. None of them names a program of the host. */
  async settings(): Promise<string[]> {
    const { transport } = await this.readHost();
    return [...transport.filter((line) => !AUTO_DETECT.test(line)), ...this.serverSettings];
  }

  /** Finds the proxy and the password for an address. Returns the address without its password. */
  use(address: string): Promise<string> {
    return this.inTurn(async () => {
      const { url, login } = splitLogin(address);
      if (login) this.addLogin(login);
      const [, scheme] = /^(https?):/.exec(url) ?? [];
      const server = `${scheme}://${hostOf(url)}`;
      if (scheme && !this.offline && !this.servers.has(server))
        await this.addServer(scheme, hostOf(url));
      this.servers.add(server);
      return url;
    });
  }

  /** Lets the image's apt trust, for one server, the certificate authorities that the host trusts. */
  async trustAsHostDoes(url: string): Promise<void> {
    const bundle = "/etc/ssl/certs/ca-certificates.crt";
    const hasOwn = (await this.settings()).some((line) => /CaInfo=/i.test(line));
    if (url.startsWith("https:") && !hasOwn && existsSync(bundle))
      this.serverSettings.push(`Acquire::https::${hostOf(url)}::CaInfo=${bundle}`);
  }

  /** A directory in memory, so that no password reaches a disk. */
  privateDirectory(): Promise<string> {
    return (this.directory ??= this.host.memoryDirectory());
  }

  /** Writes the whole configuration for an apt that runs on the host, and returns the file's path. */
  configurationFile(): Promise<string> {
    return this.inTurn(async () => {
      const directory = await this.privateDirectory();
      const [file, logins, none] = ["apt.conf", "auth.conf", "none"].map((name) =>
        join(directory, name),
      ) as [string, string, string];
      await mkdir(none, { recursive: true });
      const settings = [
        ...(await this.settings()),
        `Dir::Etc::netrc=${logins}`,
        ...this.aptOptions.filter((line) => !AUTO_DETECT.test(line)),
      ];
      await replaceFile(logins, formatLogins(this.logins));
      await replaceFile(file, aptConfiguration(settings));
      const alone = [
        ...["parts", "netrcparts"].map((name) => `Dir::Etc::${name}=${none}`),
        `Dir::Etc::main=${file}`,
        // apt's own user cannot enter the build's directory.
        "APT::Sandbox::User=root",
        // The builder tries again itself.
        "Acquire::Retries=0",
      ];
      await replaceFile(`${file}.alone`, aptConfiguration(alone));
      return file;
    });
  }

  /** The variables with which apt-helper reads that configuration and no other. */
  async helperEnvironment(): Promise<Record<string, string>> {
    return { APT_CONFIG: `${await this.configurationFile()}.alone` };
  }

  /** A small file's text, fresh from its server. Undefined if the server has no such file. */
  async fetchText(address: string, seconds = 20): Promise<string | undefined> {
    if (this.lockedText) return this.lockedText(address);
    const file = this.host.scratchPath("download");
    try {
      await this.fetchFile(address, file, seconds);
      return await readFile(file, "utf8");
    } catch (error) {
      if (error instanceof HttpError && [404, 410].includes(error.status)) return undefined;
      throw error;
    } finally {
      await rm(file, { force: true });
    }
  }

  /** Downloads to a file of the host. Whatever the builder itself fetches passes through here. */
  async fetchFile(address: string, file: string, seconds: number): Promise<void> {
    if (this.offline) throw new BuildError("the build is offline");
    const url = await this.use(address);
    // apt would try to continue a file that is there.
    await rm(file, { force: true });
    const cause = existsSync(APT_HELPER)
      ? await this.fetchWithApt(url, file, seconds)
      : await fetchWithWget(this.host, address, file, seconds);
    if (cause === undefined) return;
    const status = Number(/\b[45]\d\d(?= +[A-Z])/.exec(cause)?.[0]);
    throw status ? new HttpError(status, cause) : new BuildError(cause);
  }

  /** Returns the cause if it fails. */
  private async fetchWithApt(
    url: string,
    file: string,
    seconds: number,
  ): Promise<string | undefined> {
    const settings = await this.settings();
    const hasTimeout = [...settings, ...this.aptOptions].some((line) => /::Timeout=/i.test(line));
    const options = [
      "Acquire::http::No-Cache=true",
      ...(hasTimeout ? [] : [`Acquire::http::Timeout=${seconds}`]),
    ];
    const { status, output } = await this.host.run(
      [APT_HELPER, ...options.flatMap((option) => ["-o", option]), "download-file", url, file],
      { env: await this.helperEnvironment(), mayFail: true },
    );
    if (status === 0) return undefined;
    const [, cause = output.at(-1) ?? "Connection failed"] =
      /^E: Failed to fetch \S+ +(.*)$/m.exec(output.join("\n")) ?? [];
    return cause.replace(/ +/g, " ");
  }

  private async addServer(scheme: string, name: string): Promise<void> {
    const { transport, logins, netrc } = await this.readHost();
    for (const login of logins) if (hostOf(login.machine) === name) this.addLogin(login);
    const personal = netrc.find(({ machine }) => [name, ""].includes(hostOf(machine)));
    if (personal) this.addLogin({ ...personal, machine: `${scheme}://${name}` });
    const settings = [...transport, ...this.aptOptions];
    const proxy = await detectProxy(this.host, settings, `${scheme}://${name}/`);
    if (proxy) this.serverSettings.push(`Acquire::${scheme}::Proxy::${name}=${proxy}`);
  }

  addLogin(login: Login): void {
    this.host.keepSecret(login.password);
    const isKnown = this.logins.some((other) => JSON.stringify(other) === JSON.stringify(login));
    if (!isKnown) this.logins.push(login);
  }

  private readHost(): Promise<HostSettings> {
    return (this.hostSettings ??= readHostSettings(this.host));
  }
}

/** Another download may be reading the file. */
export async function replaceFile(path: string, text: string): Promise<void> {
  await writeFile(`${path}.new`, text, { mode: 0o600 });
  await rename(`${path}.new`, path);
}
