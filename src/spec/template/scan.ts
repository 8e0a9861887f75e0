/** Nunjucks is given these as its comment marks, so that `#}` and `${#` mean nothing to it. */
export const COMMENT_TAGS = { commentStart: "\uFDD0\uFDD1", commentEnd: "\uFDD1\uFDD0" };

export class TemplateError extends Error {
  constructor(
    message: string,
    /** Counted from 0, within the template. */
    readonly line?: number,
  ) {
    super(message);
  }
}

/**
 * Settles what Jinja2 and Nunjucks would split differently: marks the real comments, and turns
 * raw blocks into string literals. `tokens` measures how much there is to compile. Plain text
 * is lifted out, so that templates which differ only in that are compiled once.
 */
export function scan(template: string): { text: string; tokens: number; literals: string[] } {
  const literals: string[] = [];
  const lift = (plain: string): string => {
    // The space round it stays, for `{%-` to trim, and so do the newlines, for line numbers.
    const core = plain.trim();
    if (!core) return plain;
    const start = plain.length - plain.trimStart().length;
    const slot = `\uFDD2${literals.push(core) - 1}${core.replace(/[^\n]+/g, "")}\uFDD3`;
    return plain.slice(0, start) + slot + plain.slice(start + core.length);
  };
  const opening = /\$\{#(?=[\w@*#?!}])|\{%([-+]?)\s*raw\s*(-?)%\}|\{[{%#]/g;
  let [text, done, tokens] = ["", 0, 0];

  const find = (pattern: RegExp, from: number, what: string): RegExpExecArray => {
    pattern.lastIndex = opening.lastIndex;
    const match = pattern.exec(template);
    if (!match)
      throw new TemplateError(
        `${what} is never closed`,
        template.slice(0, from).split("\n").length - 1,
      );
    return match;
  };

  for (let open; (open = opening.exec(template));) {
    const [mark, trimBefore, trimStart] = open;
    if (mark === "${#") continue;
    text += lift(template.slice(done, open.index));
    let close: RegExpExecArray;
    if (mark === "{#") {
      close = find(/#\}/g, open.index, 'the comment "{#"');
      text +=
        COMMENT_TAGS.commentStart +
        template.slice(opening.lastIndex, close.index) +
        COMMENT_TAGS.commentEnd;
    } else if (trimBefore !== undefined) {
      close = find(/\{%([-+]?)\s*endraw\s*(-?)%\}/g, open.index, '"{% raw %}"');
      let raw = template.slice(opening.lastIndex, close.index);
      if (trimStart) raw = raw.trimStart();
      if (close[1] === "-") raw = raw.trimEnd();
      text += `{{${trimBefore === "-" ? "-" : ""} "${raw.replace(/[\\"]/g, "\\$&")}" ${close[2] ?? ""}}}`;
    } else {
      let copied = open.index;
      const inside = mark === "{{" ? /\}\}|[{}"']|\w+|\S/g : /%\}|[{}"']|\w+|\S/g;
      for (let depth = 0; ; tokens++) {
        close = find(inside, open.index, `"${mark}"`);
        const [token] = close;
        opening.lastIndex = close.index + (token === "}}" && depth > 0 ? 1 : token.length);
        if (token === "%}" || (token === "}}" && depth <= 0)) break;
        if (token === "{") depth++;
        else if (token.startsWith("}")) {
          // Nunjucks would take the end of a nested mapping for the end of the tag.
          text += `${template.slice(copied, close.index)}} `;
          copied = close.index + 1;
          depth--;
        } else if (token === '"' || token === "'") {
          const end = new RegExp(`\\\\[^]|${token}`, "g");
          do {
            close = find(end, open.index, "a quote");
            opening.lastIndex = close.index + close[0].length;
          } while (close[0] !== token);
        }
      }
      text += template.slice(copied, close.index + 2);
    }
    tokens++;
    done = opening.lastIndex = close.index + close[0].length;
  }
  return { text: text + lift(template.slice(done)), tokens, literals };
}

/** Puts back the text that `scan` lifted out. */
export function restore(text: string, literals: readonly string[]): string {
  return text.replace(/\uFDD2(\d+)\n*\uFDD3/g, (_, index: string) => literals[Number(index)] ?? "");
}
