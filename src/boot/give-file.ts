import { once } from "node:events";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { createServer, type AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { randomUUID } from "node:crypto";
import { shellQuote } from "../host/process/shell.js";
import { BuildError, ifPresent } from "../report/errors.js";
import type { Guest } from "./guest.js";

/** The address at which qemu's network shows the host's loopback to the guest. */
const HOST = "10.0.2.2";
const NETWORK_SECONDS = 60;

/** Copies a file of the host into the guest, over its network. The console would be far too slow. */
export async function giveFile(guest: Guest, source: string, path: string): Promise<void> {
  const stats = await ifPresent(stat(source));
  if (!stats?.isFile()) throw new BuildError(`cannot find the file ${source}`);
  // Other users of the host can reach the port too.
  const password = randomUUID();
  const server = createServer((socket) => {
    socket.on("error", () => undefined).unref();
    socket.once("data", (line) => {
      if (!line.toString().startsWith(password)) return void socket.destroy();
      // The guest compares the sizes, and so reports a failure.
      pipeline(createReadStream(source), socket).catch(() => undefined);
    });
  }).listen(0, "127.0.0.1");
  try {
    await once(server, "listening");
    const { port } = server.address() as AddressInfo;
    const script = `
      until exec 3<>/dev/tcp/${HOST}/${port}; do
        [ $SECONDS -lt ${NETWORK_SECONDS} ] || { echo "the guest has no network"; exit 1; }
        sleep 1
      done
      echo ${password} >&3
      cat <&3 >"$0" && [ "$(wc -c <"$0")" = ${stats.size} ]`;
    let output = "";
    const command = `bash -c ${shellQuote(script)} ${shellQuote(path)}`;
    if ((await guest.run(command, (bytes) => (output += bytes.toString()))) !== 0)
      throw new BuildError(`could not copy ${source} to ${path} in the guest`, {
        output: output.trimEnd().split("\n").slice(-3),
        hint: "the guest needs bash, a network that is up, and room for the file",
      });
  } finally {
    server.close();
  }
}
