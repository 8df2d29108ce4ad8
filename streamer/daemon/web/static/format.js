// Numbers, times and colours as the page shows them.

export const UNKNOWN = "–";

export function percent(share, digits = 1) {
  return Number.isFinite(share) ? `${(100 * share).toFixed(digits)}%` : UNKNOWN;
}

export function signed(value, digits) {
  const size = Math.abs(value).toFixed(digits);
  return Number(size) === 0 ? size : `${value > 0 ? "+" : "−"}${size}`;
}

export const gain = (share, digits = 2) => (Number.isFinite(share) ? `${signed(100 * share, digits)}%` : UNKNOWN);

// The class that colours a change, by the text that shows it.
export const direction = (text) => ({ "+": "up", "−": "down" })[text[0]] ?? "same";

export function ratio(value) {
  if (!Number.isFinite(value)) return UNKNOWN;
  return value === 0 || (value >= 0.01 && value < 1000) ? value.toFixed(2) : value.toExponential(1);
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return UNKNOWN;
  const whole = Math.max(Math.round(seconds), 0);
  const minutes = Math.floor(whole / 60);
  const hours = Math.floor(minutes / 60);
  if (whole < 120) return `${whole} s`;
  if (minutes < 60) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

export const secondsBetween = (earlier, later) => (Date.parse(later) - Date.parse(earlier)) / 1000;

export const clock = (time) => (time ? time.slice(11, 16) : UNKNOWN);

export const dayAndClock = (time) => (time ? `${time.slice(0, 10)} ${clock(time)}` : "");

const PALETTE = ["#4c7be0", "#f0a03c", "#33a98c", "#e0626a", "#9573d6", "#4db8d9", "#d67fb5", "#9bb544"];

// Past the palette, hues step by the golden angle, which keeps neighbours apart.
export const colour = (index) => PALETTE[index] ?? `hsl(${(index * 137.5) % 360} 42% 58%)`;
