/** The keys of a US keyboard that are no letters, by qemu's names, with what they give without and with Shift. */
const KEYS = Object.entries({
  ...{ 1: "1!", 2: "2@", 3: "3#", 4: "4$", 5: "5%", 6: "6^", 7: "7&", 8: "8*", 9: "9(", 0: "0)" },
  ...{ minus: "-_", equal: "=+", bracket_left: "[{", bracket_right: "]}", backslash: "\\|" },
  ...{
    semicolon: ";:",
    apostrophe: "'\"",
    grave_accent: "`~",
    comma: ",<",
    dot: ".>",
    slash: "/?",
  },
  spc: " ",
});

/** The keys that type a text on a US keyboard. Undefined if it lacks one. */
export function keysFor(text: string): string[] | undefined {
  const keys = Array.from(text, (character) => {
    if (/[a-z]/i.test(character))
      return /[a-z]/.test(character) ? character : `shift-${character.toLowerCase()}`;
    const [name, gives = ""] = KEYS.find(([, both]) => both.includes(character)) ?? [];
    return name && (gives.startsWith(character) ? name : `shift-${name}`);
  });
  return keys.every((key) => key !== undefined) ? keys : undefined;
}
