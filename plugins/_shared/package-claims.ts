import type { Claim, PlanModel } from "vmdb2-ts";

const functions = new URL("package-claims.sh", import.meta.url);
const REMOVAL =
  /\b(apt(-get)?|aptitude)\b.*\b(remove|purge|autoremove)\b|\bdpkg\b.* (-[rP]|--remove|--purge)\b|state\W+absent/;

/** The packages that these arguments of apt-get name, without their versions and suites. Patterns and files name none. */
export function namesOf(items: readonly string[]): string[] {
  return items.flatMap(
    (item) => /^[a-z\d][a-z\d+.-]*[a-z\d+](:[\w-]+)?(?=[=/]|$)/.exec(item)?.[0] ?? [],
  );
}

/** Claims that these packages are installed, but for those that a later step's apt has taken away. */
export function installedClaim(items: readonly string[], after: PlanModel): Claim[] {
  const later = after.all("packages");
  const removed = namesOf(later.flatMap(({ removes = [] }) => removes));
  const names = namesOf(items).filter((name) => !removed.includes(name));
  if (names.length === 0) return [];
  const causes = [...removed, ...namesOf(later.flatMap((fact) => fact.names))];
  return [
    {
      title: `${listOf(names)} installed`,
      probe: ["installed", causes.join(" "), ...names],
      functions,
      changedBy: names.map(
        (name) =>
          new RegExp(`(?=.*(?:${REMOVAL.source})).*\\b${name.replace(/[+.]/g, "\\$&")}(?![\\w-])`),
      ),
    },
  ];
}

/** Claims that these packages are held, or removed, unless a later step names them again. */
export function stateClaim(
  items: readonly string[],
  state: "held" | "removed",
  after: PlanModel,
): Claim[] {
  const again = after
    .all("packages")
    .flatMap(({ names, removes = [] }) => namesOf([...names, ...removes]));
  const names = namesOf(items).filter((name) => !again.includes(name));
  if (names.length === 0) return [];
  return [
    { title: `${listOf(names)} ${state}`, probe: [state, ...names], functions, changedBy: names },
  ];
}

function listOf(names: readonly string[]): string {
  const shown =
    names.length > 5
      ? `${names.slice(0, 4).join(", ")} and ${names.length - 4} more`
      : names.join(", ");
  return `${shown} ${names.length > 1 ? "are" : "is"}`;
}
