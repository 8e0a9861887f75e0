#!/usr/bin/env node
import "./node-version.js";
import { CommanderError } from "commander";
import { createProgram } from "./program.js";
import { EXIT, Terminal } from "./terminal.js";

const terminal = new Terminal();
const argv = [...process.argv];
// Hides the arguments, where --variable may hold a password, from other users' ps.
process.title = "vmdb2-ts";

try {
  await createProgram(terminal, (status) => (process.exitCode = status)).parseAsync(argv);
} catch (error) {
  if (error instanceof CommanderError)
    process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else process.exitCode = terminal.fail(error);
}
await terminal.exit();
