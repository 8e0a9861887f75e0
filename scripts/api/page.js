// Writes docs/api.md from the entries that read.js finds.

const INTRODUCTION = `# API reference

This page lists everything that a plugin, its tests or a program that builds images can use.
[Writing a step](plugins.md) is the place to start. \`npm run docs\` makes this page from the doc
comments in the source, so make any change there.`;

const UNEXPORTED = "Types that are not exported";

/** The page, as Markdown that has yet to be formatted. */
export function apiPage(entries) {
  const sorted = entries.toSorted((a, b) => a.name.localeCompare(b.name, "en"));
  const headings = headingsOf(entries);
  const link = (symbol) => {
    const anchor = headings.get(symbol).toLowerCase().replaceAll(" ", "-");
    return `[${symbol.name}](#${anchor})`;
  };

  const contents = [];
  const sections = [];
  for (const module of new Set(entries.map((entry) => entry.module))) {
    const own = sorted.filter((entry) => entry.module === module);
    const title = module ? `Exports of \`${module}\`` : UNEXPORTED;
    contents.push(`**${title}:** ${own.map(({ symbol }) => link(symbol)).join(", ")}.`);
    sections.push(`## ${title}`);
    if (!module)
      sections.push("The exports above lead to these types, but you cannot import them.");
    for (const entry of own)
      sections.push(`### ${headings.get(entry.symbol)}`, ...body(entry, link));
  }
  return [INTRODUCTION, ...contents, ...sections].filter(Boolean).join("\n\n");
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
    uses.size > 0 && `See also ${[...uses].map(link).join(", ")}.`,
  ];
}

function listItem({ code, comment }) {
  if (!comment) return `- \`${code}\``;
  return `- \`${code}\`\\\n  ${comment.replaceAll("\n", "\n  ")}`;
}
