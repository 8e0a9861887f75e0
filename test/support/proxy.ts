import { createServer } from "node:http";
import { onTestFinished } from "vitest";

/**
 * A proxy on the loopback interface. `answer` gets each request with its URL, and returns a
 * status and perhaps a body. So the servers behind it need not exist, and nothing else reaches them.
 */
export async function startProxy(answer) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const url = new URL(request.url, "http://asked-directly");
    requests.push(url.href);
    const { status = 200, body = "" } = await answer(url, request);
    response.writeHead(status, { "content-length": Buffer.byteLength(body) }).end(body);
  });
  server.on("connect", (request, socket) => {
    requests.push(`CONNECT ${request.url}`);
    socket.end("HTTP/1.1 403 Forbidden\r\n\r\n");
  });
  await new Promise((done) => server.listen(0, "127.0.0.1", done));
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

export function hasLogin(request, login) {
  return request.headers.authorization === `Basic ${btoa(login)}`;
}

/** Variables with which the host's apt has these sources, settings and passwords, and no others. */
export function hostApt(box, { sources = "", settings = "", auth = "", netrc = "" }) {
  box.write("host/etc/sources.list", sources);
  box.write("host/etc/apt.conf", settings);
  box.write("host/etc/auth.conf.d/test.conf", auth);
  box.write("host/lists/partial/none", "");
  box.write("host/.netrc", netrc, 0o600);
  const places = `Dir::Etc "${box.path("host/etc")}"; Dir::State::Lists "${box.path("host/lists")}";
    Dir::Cache "${box.path("host")}";`;
  const unset = { http_proxy: undefined, https_proxy: undefined, no_proxy: undefined };
  return { APT_CONFIG: box.write("host/places.conf", places), HOME: box.path("host"), ...unset };
}
