import { usageError } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import { LIMITS } from "./limits.js";
import { Source } from "./source.js";
import { decodeText, encodingOf } from "../host/files/text.js";

const RESAVE = "save the file as UTF-8";

/** Turns a spec's bytes, as any editor saves them, into text with LF line ends. */
export function decode(file: string, bytes: Uint8Array): Source {
  if (bytes.length > LIMITS.specBytes) {
    throw usageError(
      `${file} is larger than ${formatBytes(LIMITS.specBytes)}, the limit for a spec`,
      "check that this is the spec; keep large contents in files, and use copy-file",
    );
  }
  const encoding = encodingOf(bytes);
  const source = new Source(file, decodeText(bytes));

  const control = source.text.search(/[^\P{Cc}\t\n\x7f-\x9f]/u);
  if (control >= 0 && source.text.startsWith("\x1b[", control)) {
    throw source.fatal(
      control,
      "this line holds a terminal's colour code",
      "save the spec without colours, or write \\e in a double-quoted value",
    );
  }
  if (control >= 0) {
    const code = source.text.charCodeAt(control).toString(16).padStart(4, "0");
    throw source.fatal(
      control,
      `control character U+${code}: this is not a UTF-8 or UTF-16 text file`,
      `check that this is the spec, and ${RESAVE}`,
    );
  }
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw source.fatal(
      Math.max(source.text.indexOf("\uFFFD"), 0),
      `this line is not valid ${encoding.toUpperCase()}; the file may be in a legacy code page`,
      `${RESAVE}, for example with iconv -f WINDOWS-1252 -t UTF-8`,
    );
  }
  return source;
}
