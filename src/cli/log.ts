import { existsSync, openSync, writeSync } from "node:fs";
import { Writable } from "node:stream";
import { printable } from "../host/lines.js";
import { giveToCaller } from "../host/pending-file.js";
import { formatProblem, messageOf, usageError } from "../report/errors.js";
import type { BuildEvent, Listener } from "../report/events.js";
import { formatSeconds } from "../report/units.js";
import type { Terminal } from "./terminal.js";

/** The listener behind `--log`. */
export async function openLog(destination: string, terminal: Terminal): Promise<Listener> {
  const write =
    destination === "stderr"
      ? (text: string) => terminal.print(text.trimEnd(), process.stderr)
      : await appender(destination, terminal);
  // Written at once, so that a flood of output cannot queue up in memory, nor a kill lose the end.
  const stream = new Writable({
    decodeStrings: false,
    write(text: string, _, done) {
      write(text);
      done();
    },
  });
  const { createLogger, format, transports } = (await import("winston")).default;
  const logger = createLogger({
    level: "debug",
    format: format.printf(({ level, message }) => {
      const prefix = `${new Date().toISOString()} ${level.toUpperCase()} `;
      return prefix + printable(String(message)).replaceAll("\n", `\n${prefix}`);
    }),
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- winston types its own transport as an interface
    transports: [new transports.Stream({ stream })],
  });
  // The logger starts to flow on the next tick.
  await new Promise(setImmediate);
  return (event) => {
    const [level, message] = describe(event) ?? [];
    if (level) logger.log({ level, message: message ?? "" });
  };
}

async function appender(path: string, terminal: Terminal): Promise<(text: string) => void> {
  const fresh = !existsSync(path);
  let file: number | undefined;
  try {
    file = openSync(path, "a");
  } catch (error) {
    throw usageError(`cannot open the log ${path}: ${messageOf(error)}`);
  }
  if (fresh) await giveToCaller(path);
  return (text) => {
    try {
      if (file !== undefined) writeSync(file, text);
    } catch (error) {
      file = undefined;
      terminal.problem({
        severity: "warning",
        message: `the log ${path} ends here: ${messageOf(error)}`,
      });
    }
  };
}

function describe(event: BuildEvent): [level: string, message: string] | undefined {
  switch (event.type) {
    case "step-start":
      return ["info", `step ${event.number}: ${event.title}`];
    case "step-end":
      return [
        "info",
        `step ${event.number}: ${event.skipped ? "skipped" : `done in ${formatSeconds(event.seconds)}`}`,
      ];
    case "teardown":
      return ["info", `teardown of step ${event.number}: ${event.label}`];
    case "command":
      return ["info", `$ ${event.command}`];
    case "output":
      return ["debug", event.lines.join("\n")];
    case "print":
      return ["info", event.text];
    case "info":
      return ["info", event.message];
    case "problem":
      return [
        { error: "error", warning: "warn", note: "info" }[event.problem.severity],
        formatProblem(event.problem),
      ];
    case "progress":
    case "pause":
      return undefined;
  }
}
