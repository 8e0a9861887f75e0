import { once } from "node:events";
import { chmod, copyFile, mkdir, open } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Host } from "../host/host.js";

/** The answer with which a hook succeeds. */
export const CONSENT = "ok\n";

/** How the builder answers apt in one role. A message is the lines before an empty one. */
export interface Role {
  /** What to say before apt has said anything. */
  readonly greeting?: string;
  readonly answer: (message: readonly string[]) => Promise<string>;
}

/**
 * Puts a program for each role in `directory`, and answers the apt that runs one, until teardown.
 * If an answer fails, so does the build: no script can overlook it.
 */
export async function serveApt(
  host: Host,
  directory: string,
  roles: Readonly<Record<string, Role>>,
): Promise<void> {
  await mkdir(directory, { recursive: true });
  for (const name of Object.keys(roles)) {
    await copyFile(new URL("relay.pl", import.meta.url), join(directory, name));
    await chmod(join(directory, name), 0o755);
  }
  const clients = new Set<Socket>();
  const server = createServer((socket) => {
    clients.add(socket);
    // apt ends a method by killing it.
    socket.on("error", () => undefined).on("close", () => clients.delete(socket));
    converse(socket, roles).catch((error: unknown) => {
      if (error !== socket.errored) host.abort(error as Error);
      socket.destroy();
    });
  });
  // The whole path may be too long for a socket's address.
  const handle = await open(directory);
  host.defer("stop answering apt", async () => {
    for (const socket of clients) socket.destroy();
    await new Promise((done) => server.close(done));
    await handle.close();
  });
  await once(server.listen(`/proc/self/fd/${handle.fd}/socket`), "listening");
}

async function converse(socket: Socket, roles: Readonly<Record<string, Role>>): Promise<void> {
  let role: Role | undefined;
  const message: string[] = [];
  for await (const line of createInterface({ input: socket })) {
    if (!role) {
      role = roles[line];
      if (role?.greeting) socket.write(role.greeting);
    } else if (line === "") socket.write(await role.answer(message.splice(0)));
    else message.push(line);
  }
}
