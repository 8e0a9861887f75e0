// The thread in which digest.ts hashes a large file. It is JavaScript, so that it runs uncompiled.
import { createHash } from "node:crypto";
import { readSync } from "node:fs";
import { parentPort, workerData } from "node:worker_threads";

/** @type {{ descriptor: number, start: number }} */
const { descriptor, start } = workerData;
const hash = createHash("sha256");
const buffer = Buffer.allocUnsafe(256 * 1024);
let position = start;
for (let length; (length = readSync(descriptor, buffer, 0, buffer.length, position));) {
  hash.update(buffer.subarray(0, length));
  position += length;
}
parentPort?.postMessage(hash.digest("hex"));
