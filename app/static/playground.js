// Wires the page together. Text from files and from the server only ever goes into textContent.

import { Refusal, curlCommand, parameters, post, timings } from "./client.js";
import { complete, losslessQuery, queryOf } from "./form.js";
import { SAMPLE_DETAIL, sample } from "./sample.js";
import { Zoom } from "./zoom.js";

const element = (id) => document.getElementById(id);
const form = element("controls");
const canvases = [element("zoom-chosen"), element("zoom-rival")];
const zoom = new Zoom(element("result"), canvases, element("marker"), element("position"));

let underWay = new AbortController();
let zoomedFile;

const kilobytes = (blob) => `${(blob.size / 1000).toLocaleString("en", { maximumFractionDigits: 1 })} kB`;

function setImage(image, blob) {
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(blob);
}

async function showOriginal(file, info, ask) {
  const image = element("original");
  const frames = info.frames > 1 ? `${info.frames} frames, ` : "";
  element("original-facts").textContent =
    `${file.name}: ${info.width} × ${info.height} ${info.format}, ${frames}${kilobytes(file)}`;
  setImage(image, file);
  try {
    await image.decode();
  } catch {
    // Few browsers can show HEIC, TIFF or JPEG XL.
    setImage(image, await (await ask("resize", "width=1024&height=1024&fit=inside&enlarge=false")).blob());
  }
}

function showResult(file, query, response, blob) {
  const header = (name) => response.headers.get(name);
  const size = [header("X-Image-Width"), header("X-Image-Height")];
  const format = blob.type.replace("image/", "");
  const name = `${file.name.replace(/\.[^.]*$/, "")}-${size.join("x")}.${format}`;
  setImage(element("result"), blob);
  element("result-facts").textContent =
    `${size.join(" × ")} ${format}, ${kilobytes(blob)}, on the ${header("X-Backend")} backend`;
  Object.assign(element("download"), { href: element("result").src, download: name });
  element("curl").textContent = curlCommand(query, file.name, name, Boolean(element("token").value));
  element("copy").textContent = "Copy curl command";
  element("timings").replaceChildren(...timings(response).map(([stage, ms]) => {
    const entry = document.createElement("div");
    entry.appendChild(document.createElement("dt")).textContent = stage;
    entry.appendChild(document.createElement("dd")).textContent = `${ms.toFixed(1)} ms`;
    return entry;
  }));
}

function showSaving(file, result, lossless) {
  const against = (other) => {
    const share = Math.round(100 * Math.abs(1 - result.size / other.size));
    return `${share}% ${result.size <= other.size ? "smaller" : "larger"}`;
  };
  element("saving").textContent =
    `${against(lossless)} than the lossless ${kilobytes(lossless)}, and ${against(file)} than the original`;
}

/** PNG and GIF have no quality, so the slider turns to a format that has one. */
function slideQuality() {
  form.elements.quality.value = element("quality-slider").value;
  if (["png", "gif"].includes(form.elements.format.value)) form.elements.format.value = "webp";
}

function showScale() {
  const share = Math.round((100 * element("result").width) / element("result").naturalWidth);
  element("shown-at").textContent = share < 100 ? `shown at ${share}%` : "";
  placeDivider();
}

/** The slider spans the visible part of the result, so scrolling never hides the line. */
function placeDivider() {
  const [viewport, slider] = [element("viewport"), element("split")];
  const visible = Math.min(viewport.clientWidth, element("result").width);
  slider.style.maxWidth = `max(${visible}px, 8rem)`;
  viewport.style.setProperty("--split", `${viewport.scrollLeft + (visible * slider.value) / 100}px`);
}

async function resize(file, signal) {
  const ask = (route, query) => post(route, query, file, element("token").value.trim(), signal);
  const query = queryOf(form);
  const rivalName = element("rival").value;
  const rivalQuery = new URLSearchParams(query);
  rivalQuery.set("method", rivalName);

  // The requests go one after another, since competing requests would spoil the timings.
  const response = await ask("resize", query);
  const blob = await response.blob();
  const lossless = await (await ask("resize", losslessQuery(query, blob.type))).blob();
  const rivalBlob = rivalName === "lossless" ? lossless : await (await ask("resize", rivalQuery)).blob();
  const info = await (await ask("info", "")).json();
  const [chosen, rival] = await Promise.all([blob, rivalBlob].map((each) => createImageBitmap(each)));
  signal.throwIfAborted();

  showResult(file, query, response, blob);
  showSaving(file, blob, lossless);
  setImage(element("lossless"), lossless);
  const pictures = [{ bitmap: chosen, label: `result, ${query.get("method")}` }, { bitmap: rival, label: rivalName }];
  const start = element("file").files.length ? [0.5, 0.5] : SAMPLE_DETAIL;
  zoom.show(pictures, file === zoomedFile ? undefined : start);
  zoomedFile = file;
  await showOriginal(file, info, ask);
  // The page can scroll to the result only once its height is known.
  await element("result").decode();
}

function showError(error) {
  element("error").textContent = error instanceof Refusal ? error.message : `The request failed: ${error.message}`;
  if (error.status === 401) {
    element("token-row").hidden = false;
    element("token").focus();
  }
}

async function refresh(event) {
  const hadFocus = document.activeElement;
  underWay.abort();
  const { signal } = (underWay = new AbortController());
  element("results").ariaBusy = "true";
  element("error").textContent = "";
  element("use-sample").hidden = !element("file").files.length;
  const error = await ready.then((builtIn) => resize(element("file").files[0] ?? builtIn, signal)).catch((caught) => caught);
  if (signal.aborted) return;
  element("results").ariaBusy = "false";
  // A mistake in a parameter keeps the last result, unless that result is of another file.
  const hasResult = !error || (error.status === 422 && zoomedFile === (element("file").files[0] ?? await ready));
  element("results").hidden = !hasResult;
  element("empty").hidden = hasResult;
  if (error) showError(error);
  else if (event?.type !== "change" || event.target === element("file")) reveal();
  // The button that was pressed may be hidden now, which would send the focus back to the top.
  if (!error && hadFocus?.type === "button" && !hadFocus.offsetParent) element("result").focus({ preventScroll: true });
}

/** On a phone, the result lies below the form. */
function reveal() {
  element("viewport").scrollIntoView({ block: "nearest" });
}

function take(event, files) {
  if (!files.length) return;
  event.preventDefault();
  const one = new DataTransfer();
  one.items.add(files[0]);
  element("file").files = one.files;
  refresh();
}

async function copyCommand() {
  // The clipboard API needs HTTPS or localhost, which an internal host may lack.
  getSelection().selectAllChildren(element("curl"));
  const copied = await navigator.clipboard?.writeText(element("curl").textContent).then(() => true, () => false);
  element("copy").textContent = copied || document.execCommand("copy") ? "Copied" : "Selected: copy it now";
}

const ready = parameters().then((described) => {
  complete(form, described);
  return sample();
});
ready.catch(showError);

element("quality-slider").addEventListener("input", slideQuality);
form.elements.quality.addEventListener("input", ({ target }) => (element("quality-slider").value = target.value));
element("split").addEventListener("input", placeDivider);
element("viewport").addEventListener("scroll", placeDivider);
form.addEventListener("change", refresh);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  refresh(event);
});
for (const button of [element("use-sample"), element("try")]) {
  button.addEventListener("click", () => {
    element("file").value = "";
    form.requestSubmit();
  });
}
for (const id of ["result", "viewport"]) new ResizeObserver(showScale).observe(element(id));
element("result").addEventListener("load", showScale);
element("copy").addEventListener("click", copyCommand);
document.addEventListener("paste", (event) => take(event, event.clipboardData.files));
document.addEventListener("drop", (event) => take(event, event.dataTransfer.files));
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (type === "dragover") event.preventDefault();
    element("drop").classList.toggle("over", type === "dragover");
  });
}
