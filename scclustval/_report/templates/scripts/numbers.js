// Sums, and numbers as text.

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const median = (values) => [...values].sort((a, b) => a - b)[Math.floor(values.length / 2)];
export const clamped = (value, lowest, highest) => Math.min(Math.max(value, lowest), highest);

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function formatted(value) {
  const maximumSignificantDigits = Math.abs(value) < 100 ? 3 : undefined;
  return value?.toLocaleString("en", { maximumSignificantDigits }) ?? "–";
}

export function percent(share) {
  if (share === null) return "–";
  return share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`;
}
