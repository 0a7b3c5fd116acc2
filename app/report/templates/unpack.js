// Reads the arrays that plot_encoding.py has packed.
"use strict";

// The inverse of `_deflated` in plot_encoding.py.
async function inflate(text) {
  const letters = atob(text);
  const packed = new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
  const reader = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(reader).arrayBuffer());
  const words = new Int32Array(planes.length / 4);
  for (let i = 0, n = words.length, slope = 0, level = 0; i < n; i++) {
    const zigzag = planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16) | (planes[3 * n + i] << 24);
    slope = (slope + ((zigzag >>> 1) ^ -(zigzag & 1))) | 0;
    words[i] = level = (level + slope) | 0;
  }
  return words;
}

async function unpack(halves) {
  const [high, low] = await Promise.all(halves.map(inflate));
  const double = new DataView(new ArrayBuffer(8));
  const values = [];
  for (let i = 0; i < high.length; i++) {
    double.setInt32(0, high[i]);
    double.setInt32(4, low ? low[i] : 0);
    const value = double.getFloat64(0);
    values.push(Number.isFinite(value) ? value : null);
  }
  return values;
}
