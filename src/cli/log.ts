import { existsSync, openSync, writeSync } from "node:fs";
import { Writable } from "node:stream";
import { printable } from "../host/process/lines.js";
import { giveToCaller } from "../host/files/pending-file.js";
import { formatProblem, messageOf, usageError } from "../report/errors.js";
import type { BuildEvent, Listener } from "../report/events.js";
import { formatSeconds } from "../report/units.js";
import type { Terminal } from "./terminal.js";
import { didNothing } from "./times.js";

/** The listener behind `--log`. */
export async function openLog(destination: string, terminal: Terminal): Promise<Listener> {
  const write =
    destination === "stderr"
      ? (text: string) => terminal.print(text.trimEnd(), process.stderr)
      : await appender(destination, terminal);
  // Write synchronously, so that a flood of output cannot queue up in memory, and a killed build
  // does not lose the end of its log.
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
  // winston passes nothing on to its stream until the next turn of the event loop.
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
    case "step-end": {
      const outcome = event.skipped ? "skipped" : "done";
      const time = didNothing(event) ? "" : ` in ${formatSeconds(event.seconds)}`;
      return ["info", `step ${event.number}: ${outcome}${time}`];
    }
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
