# vmdb2-ts, with the tools that the examples need to build and to boot. docs/ci.md says how to use it.
ARG BASE=debian:trixie-slim

FROM $BASE AS package
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates npm
COPY . /source
WORKDIR /source
RUN npm ci --ignore-scripts --no-audit --no-fund && npm pack && tar -xf vmdb2-ts-*.tgz

FROM $BASE
RUN apt-get update && apt-get install --yes --no-install-recommends \
      btrfs-progs ca-certificates cryptsetup-bin debootstrap dosfstools e2fsprogs erofs-utils fdisk gpgv \
      mmdebstrap mtools nodejs ovmf parted qemu-efi-aarch64 qemu-system-arm qemu-system-x86 qemu-user \
      qemu-utils rauc sbsigntool squashfs-tools u-boot-tools ubuntu-keyring wget xz-utils zstd \
    && rm -rf /var/lib/apt/lists/*
COPY --from=package /source/package /opt/vmdb2-ts
RUN ln -s /opt/vmdb2-ts/dist/src/cli/main.js /usr/local/bin/vmdb2-ts

# A volume is a real disk, where a build can stage the files that do not fit in memory.
VOLUME /var/tmp
ENV VMDB2_TS_CACHE_DIR=/cache
WORKDIR /work
ENTRYPOINT ["vmdb2-ts"]
