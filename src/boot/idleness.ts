import { readdirSync, readFileSync } from "node:fs";

const SAMPLE_SECONDS = 4;
/** A guest that works wants a whole processor. One that polls sleeps in between: dracut wants half of one. */
const BUSY_SHARE = 0.85;
const BUSY_BYTES = 256 * 1024;

/** Tells a guest that waits from one that is slow, by what its qemu asks of the host. */
export class Idleness {
  /** How long the guest has done next to nothing. It stays 0 on a host that cannot tell. */
  seconds = 0;
  private last?: { at: number; nanoseconds: number; bytes: number };
  private readonly timer: NodeJS.Timeout;

  constructor(pid: number | undefined, onSample: () => void) {
    this.timer = setInterval(() => {
      const [then, now] = [this.last, usageOf(pid ?? 0)];
      this.last = now;
      const isIdle =
        then &&
        now &&
        now.nanoseconds - then.nanoseconds < BUSY_SHARE * (now.at - then.at) * 1e6 &&
        now.bytes - then.bytes < BUSY_BYTES;
      this.seconds = isIdle ? this.seconds + SAMPLE_SECONDS : 0;
      onSample();
    }, SAMPLE_SECONDS * 1000).unref();
  }

  stop(): void {
    clearInterval(this.timer);
  }
}

/** The time that it ran or waited for a processor, so that a busy host does not make it look idle. */
function usageOf(pid: number): Idleness["last"] {
  const read = (name: string): string => readFileSync(`/proc/${pid}/${name}`, "utf8");
  try {
    if (!read("comm").startsWith("qemu")) return undefined;
    const times = readdirSync(`/proc/${pid}/task`).flatMap((id) =>
      read(`task/${id}/schedstat`).split(" ", 2),
    );
    const sum = (numbers: readonly string[]): number =>
      numbers.reduce((total, text) => total + Number(text), 0);
    const nanoseconds = sum(times);
    const bytes = sum(read("io").match(/(?<=^[rw]char: )\d+/gm) ?? []);
    return nanoseconds > 0 ? { at: performance.now(), nanoseconds, bytes } : undefined;
  } catch {
    return undefined;
  }
}
