import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import { ImageFiles } from "../files/files.js";
import { Archive, type ArchiveSource } from "../network/archive.js";
import { aptConfiguration, type Network } from "../network/network.js";
import { isSameSuite, type LockedSource, type Suite } from "./contents.js";
import { fetchedSuite, readList, suitesOf } from "./lists.js";
import { REPLACED_METHODS } from "./methods.js";
import type { TodaysList } from "./renewal.js";

// For --update-package, today's lists are fetched beside the lock's, and their signatures checked.

/**
 * The setting with which the image's apt fetches them before each update, by its own methods and
 * keys, and then runs today-hook. It sees the directory `onHost` as `inImage`.
 */
export async function fetchTodaySetting(
  network: Network,
  { onHost, inImage }: { onHost: string; inImage: string },
): Promise<string> {
  await mkdir(join(onHost, "lists/partial"), { recursive: true });
  const hooks = ["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"];
  const settings = aptConfiguration([
    ...REPLACED_METHODS.map((name) => `Dir::Bin::Methods::${name}=/usr/lib/apt/methods/${name}`),
    ...["Acquire::Check-Valid-Until=true", "Acquire::Languages=none"],
    ...["pkgCacheFile::Generate=false", `Dir::State::Lists=${inImage}/lists`],
    ...network.aptOptions,
  ]);
  const clearing = hooks.map((name) => `#clear APT::Update::${name};\n`).join("");
  await writeFile(join(onHost, "today.conf"), clearing + settings);
  return `APT::Update::Pre-Invoke::=apt-get -c ${inImage}/today.conf update; ${inImage}/today-hook`;
}

/** What that update has fetched of the sources that both the image and the lock have. */
export async function todayInImage(
  { host, files }: { host: Host; files: ImageFiles },
  inImage: string,
  locked: readonly LockedSource[],
): Promise<TodaysList[]> {
  const lists = [];
  for (const suite of await suitesOf(files))
    if (locked.some((source) => isSameSuite(source, suite)))
      lists.push(...(await listsOf(host, files, `${inImage}/lists`, suite)));
  return lists;
}

/** The lists from which a system is about to be bootstrapped. The host's apt fetches them. */
export async function todayOnHost(
  { host, network }: { host: Host; network: Network },
  source: ArchiveSource,
  architecture: string,
): Promise<TodaysList[]> {
  const directory = host.scratchPath("today");
  await new Archive(host, network, source, directory).update([architecture]);
  const suite = { uri: source.mirror.replace(/\/+$/, ""), suite: source.suite };
  return listsOf(host, new ImageFiles(directory, () => host.signal), "/lists", suite);
}

async function listsOf(
  host: Host,
  files: ImageFiles,
  directory: string,
  suite: Suite,
): Promise<TodaysList[]> {
  const fetched = await fetchedSuite(files, directory, suite);
  if (!fetched) throw new BuildError(`cannot fetch today's lists of ${suite.uri} ${suite.suite}`);
  const lists = [];
  for (const [index, path] of fetched.lists)
    lists.push({ ...suite, index, list: await readList(host, files, path) });
  return lists;
}
