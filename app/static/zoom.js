// Shows the same few pixels of two pictures, magnified.

const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const clamp = (value, top) => Math.max(0, Math.min(value, top));

export class Zoom {
  #pictures = [];
  #focus = [0.5, 0.5];

  constructor(pointerTarget, canvases, marker, readout) {
    this.canvases = canvases;
    this.marker = marker;
    this.readout = readout;
    for (const type of ["pointermove", "pointerdown"]) {
      pointerTarget.addEventListener(type, ({ offsetX, offsetY }) =>
        this.#moveTo(offsetX / pointerTarget.width, offsetY / pointerTarget.height));
    }
    pointerTarget.addEventListener("keydown", (event) => {
      if (!(event.key in STEPS) || !this.#pictures.length) return;
      event.preventDefault();
      const [dx, dy] = STEPS[event.key].map((step) => step * (event.shiftKey ? 32 : 4));
      const { width, height } = this.#pictures[0].bitmap;
      this.#moveTo(this.#focus[0] + dx / width, this.#focus[1] + dy / height);
      marker.scrollIntoView({ block: "nearest", inline: "nearest" });
    });
  }

  /** Takes a {bitmap, label} for each canvas, and where to look, as shares of the sides. */
  show(pictures, focus = this.#focus) {
    for (const { bitmap } of this.#pictures) bitmap.close();
    this.#pictures = pictures;
    this.#moveTo(...focus);
  }

  #moveTo(x, y) {
    this.#focus = [clamp(x, 1), clamp(y, 1)];
    this.#pictures.forEach(({ bitmap, label }, index) => {
      const canvas = this.canvases[index];
      const [left, top] = ["width", "height"].map((side, axis) =>
        clamp(Math.round(this.#focus[axis] * bitmap[side] - canvas[side] / 2), bitmap[side] - canvas[side]));
      const context = canvas.getContext("2d");
      context.clearRect(0, 0, canvas.width, canvas.height);
      context.drawImage(bitmap, -left, -top);
      canvas.nextElementSibling.textContent = label;
      const box = {
        left: left / bitmap.width, width: canvas.width / bitmap.width,
        top: top / bitmap.height, height: canvas.height / bitmap.height,
      };
      for (const [edge, share] of Object.entries(box)) this.marker.style[edge] = `${100 * share}%`;
      this.readout.textContent = `Showing from ${left}, ${top}.`;
    });
  }
}
