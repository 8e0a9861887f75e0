/** These parts of a name say that its value is secret. */
const SECRET =
  /pass(word|wd|phrase|code)|pass(es)?(?![a-z])|secret|token|psk|credential|(api|private|access|auth|shared).?key|(_|root)pwd?s?$/;
/** Words such as "bypass", which match SECRET only by accident. */
const FALSE_MATCHES =
  /(by|com|ask)pass|pass_(env|through|args|options)|no_?passw(or)?d|passwordless|tokeni[sz]|secretar/g;
/** Names such as PASSWORD_FILE hold where a secret is, not the secret. */
const LOCATION = /_(file|path|dir|directory|cmd|command|url)s?$/;
/** Names such as PASS_MAX_DAYS hold a rule about secrets. */
const SETTING =
  /^(max|min|num)_tokens|_(len|length|count|days|timeout|ttl|policy|method|algorithm|authentication)$/;

/** Whether a name, in any case or style, singular or plural, says that its value is secret. */
export function isSecretName(name: string): boolean {
  const separated = name.replace(/([a-z\d])([A-Z])/g, "$1_$2").replaceAll("-", "_");
  const words = separated.toLowerCase();
  if (LOCATION.test(words) || SETTING.test(words)) return false;
  // Odd capitals, as in "wifiPsK", can split a word, so the name is also tried as it is.
  const remaining = words.replace(FALSE_MATCHES, "-");
  return SECRET.test(remaining) || (remaining === words && SECRET.test(name.toLowerCase()));
}

/** Whether a value only turns something on or off, as in `use_password: false`. */
export function isSwitch(value: string): boolean {
  return /^(true|false|yes|no|on|off|null|none)$/i.test(value);
}

/** The texts and numbers, at any depth of `data`, that stand under a secret's name. */
export function secretValues(data: unknown, isSecret = false): string[] {
  if (typeof data === "string" || typeof data === "number") return isSecret ? [String(data)] : [];
  if (typeof data !== "object" || data === null) return [];
  const entries = Object.entries(data);
  // In `credentials: {user: a, password: b}`, the user's name is not a secret.
  const isAccount = entries.some(([name]) => isSecretName(name));
  const isPublic = (name: string): boolean =>
    isAccount && /^(user|user_?name|name|login|host|ssid)$/i.test(name);
  return entries.flatMap(([name, value]) => {
    const isDirectory = /pwd$/i.test(name) && typeof value === "string" && value.startsWith("/");
    const named = isSecretName(name) && !isDirectory;
    return secretValues(value, named || (isSecret && !isPublic(name)));
  });
}
