import type { Addressing } from "./addresses.js";

/** One network step. */
export interface Port extends Addressing {
  /** An interface's name, or a pattern with * and ?. */
  readonly name: string;
  readonly wifi?: Wifi;
}

export interface Wifi {
  readonly ssid: string;
  /** An open network has none. */
  readonly password?: string;
  readonly hidden: boolean;
  readonly country: string;
}

type Line = readonly [key: string, value: string | undefined];

/** The text of a file of sections, as both managers read them. Whatever is undefined or empty is left out. */
export function sections(...all: (readonly [name: string, ...lines: Line[]])[]): string {
  return all
    .map(([name, ...lines]) => [
      `[${name}]`,
      ...lines.flatMap(([key, value]) => (value ? `${key}=${value}` : [])),
    ])
    .filter((lines) => lines.length > 1)
    .map((lines) => `${lines.join("\n")}\n`)
    .join("\n");
}

/** The start of the names of a port's files. They sort in the order of the steps. */
export function stemOf(index: number): string {
  return `network-${String(index + 1).padStart(2, "0")}`;
}
