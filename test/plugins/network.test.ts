import fc from "fast-check";
import { isIn } from "../../plugins/network/addresses.js";
import { keepRivalsOff } from "../../plugins/network/rivals.js";
import { ImageFiles } from "../../src/files/files.js";
import { diskSteps, expect, problemsOf, test } from "../support/index.js";

// smoke/device.md boots both managers.

const wired = { network: "root", ethernet: "eth0" };
const fixed = { ...wired, address: "192.168.1.20/24", dns: "192.168.1.1" };
const wifi = {
  network: "root",
  wifi: "wl*",
  ssid: "Home",
  password: "correct horse",
  country: "gb",
};
const remarks = async (...steps) =>
  (await problemsOf(JSON.stringify({ steps: [...diskSteps(), ...steps] }))).map(
    ({ message }) => message,
  );

test.for([
  [[{ network: "root" }], 'either "ethernet" or "wifi"'],
  [[{ ...wired, ethernet: "eth0; reboot" }], "an interface's name"],
  [[{ ...wired, address: "192.168.1.20" }], "a prefix length from 1 to 32"],
  [[{ ...wired, address: "192.168.1.300/24" }], "must be dhcp, or addresses"],
  [[{ ...wired, address: "192.168.1.255/24" }], "that one machine can have"],
  [[{ ...wired, address: "ff02::1/64" }], "that one machine can have"],
  [[{ ...fixed, gateway: "192.168.2.1" }], "is outside 192.168.1.20/24"],
  [[{ ...fixed, gateway: "192.168.1.20" }], "the port's own address"],
  [[{ ...fixed, gateway: ["192.168.1.1", "192.168.1.2"] }], "a second gateway"],
  [[{ ...fixed, gateway: "2001:db8::1" }], "needs a fixed address of its family"],
  [[{ ...fixed, address: "2001:db8::2/64" }], "needs an IPv4 address"],
  [[{ ...wired, dns: "dns.example.org" }], "must hold IP addresses"],
  [[{ ...wired, ssid: "Home" }], '"ssid" goes with "wifi"'],
  [[{ ...wifi, country: undefined }], 'needs a "country"'],
  [[{ ...wifi, country: "UK" }], "a country's two letters"],
  [[{ ...wifi, ssid: "é".repeat(17) }], "at most 32 bytes"],
  [[{ ...wifi, password: "zq1xk" }], "8 to 63 bytes"],
  [[wired, fixed], "eth0 has its addresses from"],
  [[wifi, { ...wifi, country: "FR" }], "a system has one country"],
])("refuses %j while planning", async ([steps, message]) => {
  expect(await remarks(...steps)).toEqual([expect.stringContaining(message)]);
});

test("takes both families, a lone address, and several Wi-Fi networks on a port", async () => {
  const both = {
    ...wired,
    address: "dhcp 10.0.0.7/32 2001:db8::2/64",
    gateway: "10.1.1.1 fe80::1",
  };
  expect(await remarks(both, wifi, { ...wifi, ssid: "Work" })).toEqual([]);
});

test("a host is in a subnet just when their leading bits agree", () => {
  const text = (number) => [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join(".");
  const bits = fc.integer({ min: 1, max: 32 });
  fc.assert(
    fc.property(fc.nat({ max: 2 ** 32 - 1 }), bits, bits, (number, length, flipped) => {
      const other = number ^ (1 << (32 - flipped));
      expect(isIn(`${text(number)}/${length}`, text(other))).toBe(flipped > length);
    }),
  );
});

test("dhcpcd is kept off a port, and a stanza of ifupdown for it fails the build", async ({
  box,
}) => {
  const files = new ImageFiles(box.directory);
  for (const path of ["/sbin/ifup", "/etc/systemd/system/multi-user.target.wants/dhcpcd.service"])
    await files.write(path, "");
  await files.write(
    "/etc/network/interfaces.d/own",
    "iface lo inet loopback\n iface usb0 inet dhcp\n",
  );
  await keepRivalsOff(files, [{ name: "e*" }]);
  expect(await files.read("/etc/dhcpcd.conf")).toBe("denyinterfaces e*\n");
  await expect(keepRivalsOff(files, [{ name: "*" }])).rejects.toThrow("gives usb0 to ifupdown");
});
