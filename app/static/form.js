// Completes the form from the service's description, and turns the form into queries.

const GRAVITIES = "center smart north south east west northeast northwest southeast southwest".split(" ");
// These choose how the pixels are stored, so the lossless copy leaves them out.
const ENCODING = "quality effort compression max_bytes subsampling progressive lossless palette dither".split(" ");

function controlFor({ name, description, schema }) {
  const values = schema.enum ?? (schema.type === "boolean" ? [true, false] : undefined);
  const control = document.createElement(values ? "select" : "input");
  const usual = String(schema.default ?? "");
  if (values) control.append(new Option(usual && `(${usual})`, ""), ...values.map((value) => new Option(value)));
  else control.placeholder = usual;
  const label = Object.assign(document.createElement("label"), { title: description });
  label.append(name, Object.assign(control, { name }));
  return label;
}

export function complete(form, parameters) {
  const fill = (select, values) => select.append(...values.map((value) => new Option(value)));
  const allowed = Object.fromEntries(parameters.map(({ name, schema }) => [name, schema.enum]));
  for (const name of ["fit", "format", "method"]) fill(form.elements[name], allowed[name]);
  fill(form.elements.rival, allowed.method);
  fill(form.elements.gravity, GRAVITIES);
  form.elements.fit.value = "inside";
  const others = parameters.filter(({ name }) => !form.querySelector(`[name="${name}"]`));
  form.querySelector("#others").append(...others.map(controlFor));
}

export const queryOf = (form) => new URLSearchParams([...new FormData(form)].filter(([, value]) => value.trim()));

/** Returns the query for a PNG of the same pixels that the result was encoded from. */
export function losslessQuery(query, resultType) {
  const lossless = new URLSearchParams(query);
  for (const name of ENCODING) lossless.delete(name);
  lossless.set("format", "png");
  if (resultType === "image/jpeg") lossless.set("flatten", "true");
  return lossless;
}
