// Draws the built-in sample: fine lines to tell the methods apart, and a subject off the centre.

/** Where the balloon's stripes meet the sky. */
export const SAMPLE_DETAIL = [0.71, 0.2];

export async function sample() {
  const canvas = Object.assign(document.createElement("canvas"), { width: 1500, height: 1000 });
  const pen = canvas.getContext("2d");
  const shape = (style, ...corners) => {
    pen.fillStyle = style;
    pen.beginPath();
    for (const corner of corners) pen.lineTo(...corner);
    pen.fill();
  };

  const sky = pen.createLinearGradient(0, 0, 0, 800);
  sky.addColorStop(0, "#6f9fd0");
  sky.addColorStop(1, "#dcebf5");
  shape(sky, [0, 0], [1500, 0], [1500, 1000], [0, 1000]);
  shape("#8497ab", [0, 760], [260, 520], [430, 660], [640, 470], [980, 760]);
  shape("#5f7f6a", [0, 760], [1500, 760], [1500, 1000], [0, 1000]);
  for (let x = -9000; x < 10500; x += 120) shape("#48634f", [750 + (x - 750) / 12, 760], [x, 1000], [x + 50, 1000]);

  shape("#333", [1098, 480], [1102, 480], [1175, 660], [1171, 660]);
  shape("#333", [1302, 480], [1298, 480], [1225, 660], [1229, 660]);
  shape("#7a4a21", [1165, 660], [1235, 660], [1225, 710], [1175, 710]);
  for (let band = 12; band > 0; band -= 1) {
    pen.fillStyle = band % 2 ? "#ffd21f" : "#e0261c";
    pen.beginPath();
    pen.ellipse(1200, 320, band * 16, 220, 0, 0, 2 * Math.PI);
    pen.fill();
  }
  pen.fillStyle = "#fff";
  pen.font = "600 72px system-ui, sans-serif";
  pen.fillText("fourtap", 90, 150);

  const blob = await new Promise((done) => canvas.toBlob(done, "image/jpeg", 0.95));
  return new File([blob], "sample.jpg", { type: blob.type });
}
