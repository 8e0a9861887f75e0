import { BuildError, didYouMean, key, toUnixText } from "vmdb2-ts";

/** What debconf-set-selections takes in its third field. It skips any other line, and exits 0. */
const TYPES = [
  "string",
  "boolean",
  "select",
  "multiselect",
  "password",
  "note",
  "text",
  "title",
  "seen",
];

/** Answers to debconf's questions, as one text. Those of the type `password` are masked. */
export const preseed = key
  .list(key.body())
  .default([])
  .map((items) =>
    toUnixText(Buffer.from(items.join("\n")))
      .toString()
      .trimEnd(),
  )
  .hiding((text) =>
    answersIn(text).flatMap(({ type, value }) => (type === "password" && value) || []),
  )
  .map((text) => {
    for (const answer of answersIn(text)) checkAnswer(answer);
    return text || undefined;
  })
  .about("Answers to debconf's questions, one a line: `PACKAGE QUESTION TYPE VALUE`.");

interface Answer {
  readonly question: string;
  readonly type: string;
  readonly value: string;
}

function answersIn(text: string): Answer[] {
  const lines = text.replace(/\\\n/g, "").split("\n");
  return lines
    .filter((line) => !/^\s*(#|$)/.test(line))
    .map((line) => {
      const [, question = "", type = "", value = ""] =
        /^\s*\S+\s+(\S+)\s+(\S+)(?:\s(.*))?/.exec(line) ?? [];
      return { question, type, value };
    });
}

function checkAnswer({ question, type, value }: Answer): void {
  if (!question)
    throw new BuildError("must have lines of the form PACKAGE QUESTION TYPE VALUE", {
      hint: 'give the answers themselves, not a file\'s name: "postfix postfix/mailname string example.org"',
    });
  if (!TYPES.includes(type))
    throw new BuildError(`has a line with no known type after "${question}"`, {
      hint: didYouMean(type, TYPES, "write PACKAGE QUESTION TYPE VALUE, where the types are"),
    });
  if (["boolean", "seen"].includes(type) && !/^(true|false)?$/.test(value))
    throw new BuildError(`must answer ${question} with true or false, not "${value}"`, {
      hint: "put exactly one space before the value, and none after it",
    });
}
