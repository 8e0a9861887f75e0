import { unescape } from "node:querystring";

/** A user name and password for a server, as apt's auth.conf has them. */
export interface Login {
  /** A host, perhaps with a scheme, port and path. Empty for netrc's `default`. */
  readonly machine: string;
  readonly user: string;
  readonly password: string;
}

/** The entries of an auth.conf or a .netrc file. */
export function parseLogins(text: string): Login[] {
  const words = text.replace(/^\s*#.*/gm, "").match(/"[^"\n]*"|\S+/g) ?? [];
  const logins: { machine: string; user: string; password: string }[] = [];
  const next = (): string => (words.shift() ?? "").replace(/^"(.*)"$/, "$1");
  while (words.length > 0) {
    const [keyword, current] = [next(), logins.at(-1)];
    if (keyword === "machine") logins.push({ machine: next(), user: "", password: "" });
    else if (keyword === "default") logins.push({ machine: "", user: "", password: "" });
    else if (keyword === "login" && current) current.user = next();
    else if (keyword === "password" && current) current.password = next();
  }
  return logins.filter(fitsAuthConf);
}

/** Takes the user name and password out of an address, if auth.conf can hold them instead. */
export function splitLogin(address: string): { url: string; login?: Login } {
  const [, scheme = "", user = "", password = "", server = "", rest = ""] =
    /^(https?:\/\/)([^/:]*)(?::([^/]*))?@([^/@]*)(.*)$/s.exec(address) ?? [];
  const login = { machine: scheme + server, user: unescape(user), password: unescape(password) };
  return scheme && fitsAuthConf(login) ? { url: scheme + server + rest, login } : { url: address };
}

/** The name of the host in an address, or in the `machine` of a login. */
export function hostOf(address: string): string {
  return /^(?:\w+:\/\/)?(?:[^/]*@)?(\[[^\]]*\]|[^/:]*)/.exec(address)?.[1]?.toLowerCase() ?? "";
}

/** The text of an auth.conf file. */
export function formatLogins(logins: readonly Login[]): string {
  const line = (machine: string, { user, password }: Login): string =>
    `machine ${machine} login ${user}${password && ` password ${password}`}\n`;
  // Since apt 2.1, a plain HTTP server needs its scheme. An older apt matches only without it.
  const withoutSchemes = logins
    .filter(({ machine }) => machine.includes("://"))
    .map((login) => line(login.machine.replace(/^\w+:\/\//, ""), login));
  return [...logins.map((login) => line(login.machine, login)), ...withoutSchemes].join("");
}

/** auth.conf has no way to quote white space. */
function fitsAuthConf({ user, password }: Login): boolean {
  return user !== "" && !/\s/.test(user + password);
}
