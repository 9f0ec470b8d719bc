// An image loader for Next.js. Name this file as `images.loaderFile` in next.config.js.
"use client";

const SERVER = process.env.NEXT_PUBLIC_FOURTAP_URL ?? "";
// These must equal FOURTAP_LINK_WIDTHS, in rising order.
const WIDTHS = [320, 640, 1280, 1920];

export default function fourtapLoader({ src, width }) {
  const path = src.split("/").filter(Boolean).map(encodeURIComponent).join("/");
  const allowed = WIDTHS.find((each) => each >= width) ?? WIDTHS.at(-1);
  // An unsigned link may have no other parameter, so `quality` is left to FOURTAP_LINK_DEFAULTS.
  return `${SERVER}/images/${path}?width=${allowed}&format=auto`;
}
