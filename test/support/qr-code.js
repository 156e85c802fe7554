// Reads QR codes as a phone's camera would, with a library other than the one that draws them.
import jsQR from 'jsqr';

const SCALE = 4;

/** The text of a code. `rows` holds true for each light dot. */
export function readCode(rows) {
  const width = rows[0].length * SCALE;
  const height = rows.length * SCALE;
  const pixels = new Uint8ClampedArray(width * height * 4);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const at = (y * width + x) * 4;
      if (rows[Math.floor(y / SCALE)][Math.floor(x / SCALE)]) pixels.fill(255, at, at + 4);
    }
  }
  return jsQR(pixels, width, height, { inversionAttempts: 'dontInvert' })?.data;
}

/** The text of the code in a terminal's output, where each character is two dots, one above the other. */
export function readDrawnCode(output) {
  const lines = output.match(/^[█▀▄ ]+$/gm).map((line) => [...line]);
  return readCode(lines.flatMap((line) => ['█▀', '█▄'].map((light) => line.map((char) => light.includes(char)))));
}
