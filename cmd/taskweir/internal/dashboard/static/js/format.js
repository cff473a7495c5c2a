// Numbers and times as text.

const whole = new Intl.NumberFormat("en");
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

export const count = (n) => whole.format(n);
export const compact = (n) => brief.format(n);
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const rate = (n) => count(n < 10 ? Number(n.toFixed(1)) : Math.round(n));

export function duration(millis) {
  const seconds = Math.round(millis / 1000);
  if (millis < 1) return "<1 ms";
  if (millis < 999.5) return `${Math.round(millis)} ms`;
  if (seconds < 10) return `${Number((millis / 1000).toFixed(1))} s`;
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return pair(seconds, 60, "min", "s");
  if (seconds < 86_400) return pair(Math.floor(seconds / 60), 60, "h", "min");
  return pair(Math.floor(seconds / 3600), 24, "d", "h");
}

function pair(n, per, large, small) {
  return `${Math.floor(n / per)} ${large}` + (n % per ? ` ${n % per} ${small}` : "");
}

// between is the time from one moment to another, or until now.
export const between = (from, to) => duration((to ? Date.parse(to) : Date.now()) - Date.parse(from));

export function relative(time) {
  const seconds = Math.round((Date.parse(time) - Date.now()) / 1000);
  if (seconds === 0) return "now";
  return seconds > 0 ? `in ${duration(seconds * 1000)}` : `${duration(-seconds * 1000)} ago`;
}

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
export const stamp = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });
