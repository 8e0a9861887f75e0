import { buildTest, diskSteps, expect, problemsOf, test } from "../support/index.js";

// test/slow/system.test.ts has the settings that install packages.

const file = (path, contents) => ({ "create-file": path, contents });
const system = (settings) => ({ system: "root", ...settings });

buildTest("sets the name, zone and locale, and keeps what else the files hold", async ({ box }) => {
  const image = await box.steps([
    file("/usr/share/zoneinfo/Etc/UTC", "TZif utc"),
    file("/usr/share/zoneinfo/Asia/Tokyo", "TZif tokyo"),
    file("/etc/timezone", "Etc/UTC"),
    file("/etc/default/locale", "LANG=C\nLC_TIME=C"),
    file("/etc/hosts", "127.0.0.1 localhost\n10.0.0.1 printer"),
    system({ hostname: "first", timezone: "Etc/UTC" }),
    system({ hostname: "pi.example.org", timezone: "Asia/Tokyo", locale: "C.UTF-8" }),
  ]);
  expect(image.read("/etc/hostname")).toBe("pi.example.org\n");
  expect(image.read("/etc/hosts")).toBe(
    "127.0.0.1 localhost\n127.0.1.1\tpi.example.org pi\n10.0.0.1 printer\n",
  );
  expect(image.stat("/etc/localtime").target).toBe("/usr/share/zoneinfo/Asia/Tokyo");
  expect(image.read("/usr/share/zoneinfo/Etc/UTC")).toBe("TZif utc");
  expect(image.read("/etc/timezone")).toBe("Asia/Tokyo\n");
  expect(image.read("/etc/locale.conf")).toBe("LANG=C.UTF-8\nLC_TIME=C\n");
  expect(image.stat("/etc/default/locale").target).toBe("../locale.conf");
});

const problemsWith = (settings) =>
  problemsOf(JSON.stringify({ steps: [...diskSteps(), system(settings)] }));

test.for([
  [{ timezone: "Europe/Helsinky" }, '"Europe/Helsinki"'],
  [{ timezone: "europe/london" }, '"Europe/London"'],
  [{ timezone: "Tokyo" }, '"Asia/Tokyo"'],
  [{ timezone: "America/New York" }, '"America/New_York"'],
  [{ timezone: "Mars/Olympus_Mons" }, "list-timezones"],
  [{ timezone: "../../etc/passwd" }, "list-timezones"],
  [{ locale: "en-gb" }, '"en_GB.UTF-8"'],
  [{ hostname: "my_pi" }, "letters, digits"],
  [{ hostname: "a\n10.0.0.1 bank" }, "letters, digits"],
  [{ keymap: 'us"; reboot' }, "XKB"],
])("refuses %j while planning", async ([settings, hint]) => {
  expect(await problemsWith(settings)).toMatchObject([
    { severity: "error", hint: expect.stringContaining(hint) },
  ]);
});

test.for(["UTC", "Asia/Kolkata", "US/Eastern", "Etc/GMT+5"])(
  "takes the zone %s",
  async (timezone) => {
    expect(await problemsWith({ timezone, locale: "en_IN.utf8", keymap: "no" })).toEqual([]);
  },
);

test("doubts a locale that the host does not know", async ({ needs }) => {
  needs("/usr/share/i18n/SUPPORTED");
  expect(await problemsWith({ locale: "en_UK.UTF-8" })).toMatchObject([
    { severity: "warning", hint: 'did you mean "en_GB.UTF-8"?' },
  ]);
});
