/** Where a system mounts an EFI system partition that is separate from /boot. Debian's comes first. */
export const ESP_PATHS: readonly string[] = ["/boot/efi", "/efi"];
