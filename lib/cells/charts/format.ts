/** Numbers as people read them. The locale is fixed, so outputs are the same on every machine. */

const MISSING = "–";
const grouped = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

/** Whole numbers in full, others to `digits` significant digits. */
export function formatNumber(value: number | undefined, digits = 4): string {
  if (value === undefined) return MISSING;
  if (!Number.isFinite(value)) return String(value).replace("Infinity", "∞");
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 1e-3 || size >= 1e15) return Number(value.toPrecision(digits)).toExponential();
  if (Number.isInteger(value) || size >= 10 ** digits) return grouped.format(value);
  return String(Number(value.toPrecision(digits)));
}

/** A fixed number of decimals, so that a column lines up. */
export function formatLoss(value: number | undefined): string {
  const plain = value !== undefined && Math.abs(value) >= 0.01 && Math.abs(value) < 1000;
  return plain ? value.toFixed(3) : formatNumber(value, 3);
}

export function formatPercent(share: number | undefined): string {
  return Number.isFinite(share) ? `${(100 * share!).toFixed(1)}%` : formatNumber(share);
}

/** Decimal units: 1 MB is a million bytes. */
export function formatBytes(bytes: number): string {
  if (!Number.isFinite(bytes)) return MISSING;
  const rounded = Number(bytes.toPrecision(3));
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, Math.abs(rounded))) / 3));
  return `${formatNumber(rounded / 1000 ** power, 3)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function formatDuration(seconds: number): string {
  if (!Number.isFinite(seconds)) return MISSING;
  if (seconds < 9.95) return `${seconds.toFixed(seconds < 0.995 ? 2 : 1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
}

/** An axis label: short, yet with every digit that tells it from its neighbours. */
export function formatTick(tick: number): string {
  const exact = (value: number): number => Number(value.toPrecision(12));
  const size = Math.abs(tick);
  if (size !== 0 && (size < 1e-3 || size >= 1e12)) return exact(tick).toExponential().replace("+", "");
  const power = size < 1e4 ? 0 : Math.floor(Math.log10(size) / 3);
  return `${exact(tick / 1000 ** power)}${["", "k", "M", "B"][power]}`;
}

/** "1 seed", "3 seeds". */
export function count(amount: number, noun: string): string {
  return `${formatNumber(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}
