import { createReadStream } from "node:fs";
import { rm } from "node:fs/promises";
import { compressionNamed, withRedirection } from "../../host/files/compression.js";
import { Content, fileSource, pause } from "./content.js";
import type { Workspace } from "./workspace.js";

/** A program that takes many compressed blocks in a row, or a function that unpacks one. */
export type Method = "xz" | "zstd" | ((block: Buffer) => Buffer);

/** Unpacks blocks into a temporary file, and returns the contents of each. */
export async function unpackBlocks(
  space: Workspace,
  method: Method,
  blocks: Iterable<Buffer>,
): Promise<Content[]> {
  const path = space.newPath();
  const file = await space.open(path, "wx+");
  const source = fileSource(file.fd);
  const contents: Content[] = [];
  const note = (position: number, length: number): number =>
    contents.push(new Content(length, [{ offset: 0, length, source, position }]));
  let start = 0;
  if (typeof method === "string") {
    await unpackWithTool(space, method, blocks, path);
    for await (const end of positionsOf(space.marker, path)) {
      note(start, end - start);
      start = end + space.marker.length;
    }
    return contents;
  }
  for (const block of blocks) {
    const bytes = method(block);
    await file.writeFile(bytes);
    note(start, bytes.length);
    start += bytes.length;
    await pause(space.signal);
  }
  return contents;
}

/** A block need not say how much it holds, so each is followed by one that holds the marker. */
async function unpackWithTool(
  space: Workspace,
  name: "xz" | "zstd",
  blocks: Iterable<Buffer>,
  target: string,
): Promise<void> {
  space.require(compressionNamed(name).tool);
  const { bytes: separator } = await space.capture([name, "-0cq"], { input: space.marker });
  const packed = space.newPath();
  const file = await space.open(packed, "wx");
  for (const block of blocks) {
    await file.writeFile(Buffer.concat([block, separator]));
    space.signal.throwIfAborted();
  }
  await file.close();
  await space.runner.run(withRedirection([name, "-dcq"], packed, target), { label: name });
  await rm(packed);
}

async function* positionsOf(marker: string, path: string): AsyncGenerator<number> {
  let [tail, start] = [Buffer.alloc(0), 0];
  for await (const chunk of createReadStream(path, { highWaterMark: 256 * 1024 })) {
    const bytes = Buffer.concat([tail, chunk as Buffer]);
    for (let at = bytes.indexOf(marker); at >= 0; at = bytes.indexOf(marker, at + 1))
      yield start + at;
    tail = bytes.subarray(1 - marker.length);
    start += bytes.length - tail.length;
  }
}
