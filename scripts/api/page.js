// Writes the API reference from the entries that read.js finds.

const GENERATED = `\`npm run docs\` makes this page from the doc comments in the source, so make any change there.`;
const INTRODUCTIONS = {
  "api.md": `# API reference

This page lists what a plugin and its tests need. [Writing a step](plugins.md) is the place to start, and
[the rest of the API](api-rest.md) has a page of its own. ${GENERATED}`,
  "api-rest.md": `# The rest of the API

This page lists what a program needs to [build images](plugins.md#building-from-code), and what serves single
built-in steps. All of it stays as it is, but [few plugins need it](api.md). ${GENERATED}`,
};

/** What goes on the second page. */
const REST =
  `build plan BuildOptions BuildResult BuiltImage BuildEvent BuildFailure SpecError Plan PlanEntry
  OmittedStep BackendChoice Listener StepTime Problem Place formatProblem Secrets LockChange LockResult
  Reference Role Reading KeyShape SpecNode Scalar List Entry Source
  bootstrapTools BootstrapOptions AptSource UpdateOptions tarballTools PackOptions rootfsFingerprint
  ROOTFS_UNPACKED btrfsObstacle canFit canStage FitOptions FILESYSTEM_TYPES filesystemTools Lvm LuksOptions
  Root.bootstrap Root.baseSource Root.addUpdates Root.resume Root.fingerprintOf Root.unpack Root.pack
  Root.mountVirtualFilesystems Apt.expect Disk.gptRanges`.split(/\s+/);

const UNEXPORTED = "Types that are not exported";

/** The pages by their names, as Markdown that has yet to be formatted. */
export function apiPages(entries) {
  const headings = headingsOf(entries);
  const isRest = ({ name, place }) =>
    REST.includes(name) || (name === "Mapping" && place.includes("spec/"));
  const homes = new Map(
    entries.map((entry) => [entry.symbol, isRest(entry) ? "api-rest.md" : "api.md"]),
  );
  const pageOf = (entry, member) =>
    REST.includes(`${entry.name}.${member.name}`) ? "api-rest.md" : homes.get(entry.symbol);

  return Object.entries(INTRODUCTIONS).map(([page, introduction]) => {
    const link = (symbol, target = homes.get(symbol)) => {
      const anchor = headings.get(symbol).toLowerCase().replaceAll(" ", "-");
      return `[${symbol.name}](${target === page ? "" : target}#${anchor})`;
    };
    const shown = entries
      .toSorted((a, b) => a.name.localeCompare(b.name, "en"))
      .map((entry) => ({
        ...entry,
        members: entry.members.filter((member) => pageOf(entry, member) === page),
      }))
      .filter(({ symbol, members }) => homes.get(symbol) === page || members.length > 0);
    const contents = [];
    const sections = [];
    for (const module of new Set(entries.map((entry) => entry.module))) {
      const own = shown.filter((entry) => entry.module === module);
      if (own.length === 0) continue;
      const title = module ? `Exports of \`${module}\`` : UNEXPORTED;
      contents.push(`**${title}:** ${own.map(({ symbol }) => link(symbol, page)).join(", ")}.`);
      sections.push(`## ${title}`);
      if (!module) sections.push("The exports lead to these types, but you cannot import them.");
      for (const entry of own) {
        const further = {
          comment: `Further members of ${link(entry.symbol)}.`,
          members: entry.members,
          uses: new Set(),
        };
        sections.push(
          `### ${headings.get(entry.symbol)}`,
          ...body(homes.get(entry.symbol) === page ? entry : further, link),
        );
      }
    }
    return [page, [introduction, ...contents, ...sections].filter(Boolean).join("\n\n")];
  });
}

/** A message for each type and member that has no doc comment. */
export function missingComments(entries) {
  const messages = entries
    .flatMap((entry) => [entry, ...entry.members])
    .filter(({ comment }) => !comment)
    .map(({ place, name }) => `${place}: "${name}" is public, so it needs a doc comment`);
  return [...new Set(messages)];
}

/** Where two types share a name, the second one's heading also names its folder. */
function headingsOf(entries) {
  const headings = new Map();
  for (const { symbol, kind, name, place } of entries) {
    const heading = `${kind} ${name}`;
    const isTaken = [...headings.values()].includes(heading);
    headings.set(symbol, isTaken ? `${heading} in ${place.split("/")[1]}` : heading);
  }
  return headings;
}

function body({ comment, code, members, uses }, link) {
  return [
    comment,
    code && `\`\`\`ts\n${code}\n\`\`\``,
    members.map(listItem).join("\n"),
    uses.size > 0 && `See also ${[...uses].map((symbol) => link(symbol)).join(", ")}.`,
  ];
}

function listItem({ code, comment }) {
  if (!comment) return `- \`${code}\``;
  return `- \`${code}\`\\\n  ${comment.replaceAll("\n", "\n  ")}`;
}
