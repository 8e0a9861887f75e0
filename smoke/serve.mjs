// Serves the working directory on the loopback interface, and writes its port to the file named.
import { writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";

const server = createServer(async (request, response) => {
  const body = await readFile(`.${join("/", request.url)}`).catch(() => undefined);
  response.writeHead(body ? 200 : 404, { "content-length": body?.length ?? 0 }).end(body);
});
server.listen(0, "127.0.0.1", () => writeFileSync(process.argv[2], String(server.address().port)));
