// Directions in the three forms that a beam takes, and as unit vectors [x, y, z].

export const RADIANS = Math.PI / 180;
export const FORMS = { az_deg: ["az_deg", "el_deg"], theta_deg: ["theta_deg", "phi_deg"], u: ["u", "v"] };

// A direction's form is named by its first key.
export function formOf(direction) {
  return Object.keys(FORMS).find((key) => key in direction);
}

export function vectorOf(direction) {
  const form = formOf(direction);
  const [first, second] = FORMS[form].map((key) => direction[key] ?? 0);
  if (form === "u") return [first, second, Math.sqrt(Math.max(1 - first ** 2 - second ** 2, 0))];
  const [a, b] = [first * RADIANS, second * RADIANS];
  if (form === "az_deg") return [Math.cos(b) * Math.sin(a), Math.sin(b), Math.cos(b) * Math.cos(a)];
  return [Math.sin(a) * Math.cos(b), Math.sin(a) * Math.sin(b), Math.cos(a)];
}

// Angles are rounded to `decimals` places; u and v get two more, and stay within the horizon.
export function directionOf([x, y, z], form, decimals) {
  const degrees = (radians) => +(radians / RADIANS).toFixed(decimals) + 0;
  const inwards = (value) => Math.trunc(value * 10 ** (decimals + 2)) / 10 ** (decimals + 2) + 0;
  if (form === "u" && z >= 0) return { u: inwards(x), v: inwards(y) };
  if (form === "theta_deg") {
    return { theta_deg: degrees(Math.atan2(Math.hypot(x, y), z)), phi_deg: degrees(Math.atan2(y, x)) };
  }
  return { az_deg: degrees(Math.atan2(x, z)), el_deg: degrees(Math.atan2(y, Math.hypot(x, z))) };
}
