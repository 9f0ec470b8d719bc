// An image loader for Next.js. Name this file as `images.loaderFile` in next.config.js.
"use client";

const SERVER = process.env.NEXT_PUBLIC_FOURTAP_URL ?? "";
// If your pictures have absolute URLs, this is the base URL that FOURTAP_SOURCE stands for.
const SOURCE = process.env.NEXT_PUBLIC_FOURTAP_SOURCE?.replace(/\/*$/, "/");
// These must equal FOURTAP_LINK_WIDTHS, in rising order.
const WIDTHS = [320, 640, 1280, 1920];

export default function fourtapLoader({ src, width }) {
  const name = SOURCE && src.startsWith(SOURCE) ? src.slice(SOURCE.length) : src;
  // fourtap cannot read another host's files, a static import, or a URL that has a query.
  if (/^(https?:|data:|blob:|\/\/)|(^|\/)_next\/|\?/i.test(name)) return src;
  const path = name.split("/").filter(Boolean).map(escapedOnce).join("/");
  const allowed = WIDTHS.find((each) => each >= width) ?? WIDTHS.at(-1);
  // An unsigned link may have no other parameter, so `quality` is left to FOURTAP_LINK_DEFAULTS.
  return `${SERVER}/images/${path}?width=${allowed}&format=auto`;
}

function escapedOnce(segment) {
  try {
    return encodeURIComponent(decodeURIComponent(segment));
  } catch {
    return encodeURIComponent(segment); // Its percent sign is part of the name.
  }
}
