// Sums, and numbers as people read them.

const formats = new Map();

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const lowest = (values) => values.reduce((least, value) => Math.min(least, value), Infinity);
export const highest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
export const distinct = (values) => [...new Set(values)].sort((one, other) => one - other);
export const evenly = (from, to, count) =>
  Array.from({ length: count }, (_, at) => from + ((to - from) * at) / (count - 1));

/** Without `decimals`: about four digits. */
export function number(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const most = decimals ?? (size >= 1000 ? 0 : size >= 100 ? 1 : size >= 1 ? 2 : 3);
  const key = `${decimals} ${most}`;
  if (!formats.has(key)) {
    const digits = { minimumFractionDigits: decimals ?? 0, maximumFractionDigits: most, signDisplay: "negative" };
    formats.set(key, new Intl.NumberFormat("en-GB", digits));
  }
  return formats.get(key).format(value).replace("-", "−");
}

export const signed = (value, decimals) => number(value, decimals).replace(/^(?=[\d,.]*[1-9])/, "+");
export const percent = (share) => (Number.isFinite(share) ? `${number(100 * share)}%` : "–");

/** Linear between points whose `xs` rise, and level beyond them. */
export function interpolated(xs, ys, x) {
  const next = xs.findIndex((each) => each >= x);
  if (next <= 0) return ys.at(next);
  return ys[next - 1] + ((ys[next] - ys[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1]);
}
