// The chosen feeder and device are kept in the URL's hash, so bookmarks and Back work.

import { askForToken, savedToken } from "./token.js";

export function place() {
  const hash = new URLSearchParams(location.hash.slice(1));
  const view = ["map", "diagram"].includes(hash.get("view")) ? hash.get("view") : null;
  const sort = hash.get("sort") === "customer_minutes" ? hash.get("sort") : null;
  return { feeder: hash.get("feeder"), device: hash.get("device"), view, sort };
}

export const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value != null));

/** A link to the present place with these changes. */
export const link = (changes) => `#${query({ ...place(), ...changes })}`;

/** A link to a device. The chosen feeder stays only if the device is known to be on it. */
export const deviceHref = ({ device, feeder }) => link({ device, feeder: feeder === place().feeder ? feeder : null });

export function go(changes) {
  location.hash = link(changes);
}

export async function fetchJson(route, values = {}, timeoutMs = 10_000) {
  const token = savedToken();
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`page/${route}?${query(values)}`, { headers, signal: AbortSignal.timeout(timeoutMs) });
  if (response.status === 401) askForToken(token);
  if (!response.ok) throw new Error(`it answered ${response.status}`);
  return response.json();
}
