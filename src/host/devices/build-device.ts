/** Matches the name of a device that exists only during the build. */
export const BUILD_DEVICE =
  /(?<![\w/])\/dev\/(?:mapper\/(?:loop\d|vmdb2-ts-)|loop\d|vmdb2-ts-)[\w-]*/;
