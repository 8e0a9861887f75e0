/**
 * Wraps a command so that it gives way to the build's other commands. Each command has a session of
 * its own, and a kernel with autogroups shares the processor among sessions, whatever `nice` says.
 */
export function withLowPriority(command: readonly string[]): string[] {
  const script = '{ echo 10 >/proc/self/autogroup; } 2>/dev/null; exec nice "$@"';
  return ["sh", "-c", script, "sh", ...command];
}
